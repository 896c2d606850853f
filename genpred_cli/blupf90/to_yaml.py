"""genpred blupf90 --to-yaml. The file is read back as `genpred sssnp` would read it, and must give the same model."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

from genpred_cli.blupf90.parse.read import read_job
from genpred_cli.blupf90.renumber.columns import numerals
from genpred_cli.blupf90.translate.translation import Translation, translate
from genpred_cli.blupf90.write.yaml_file import parameter_tree
from genpred_cli.blupf90.write.yaml_obstacles import conventions_without_key, inbreeding_error
from genpred_cli.dataset.assembly import Dataset, load_dataset
from genpred_cli.dataset.model import build_model
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.model.design import one_to_one
from genpred_cli.model.terms import Model, Term
from genpred_cli.params.load import load_params
from genpred_cli.progress import SILENT, Progress
from genpred_cli.readers.identifiers import as_series, index_in

_ROUNDED = (
    "genpred sssnp takes inbreeding exactly, and BLUPF90 rounds it: breeding values differ in their fourth digit."
)


def as_yaml(parfile: Path, findings: Findings, progress: Progress) -> str:
    job = read_job(parfile, findings, progress)
    translation = translate(job, findings, progress)
    text = ""
    if not (conventions := conventions_without_key(translation)):
        text = yaml.safe_dump(parameter_tree(translation), sort_keys=False, default_flow_style=None, width=116)
        conventions = list(_differences(translation, text))
    if conventions:
        problem = "\n  ".join(
            ["No genpred parameter file gives this model. These conventions have no key:", *conventions]
        )
        raise InputError(problem, "Run the file as it is, with 'genpred blupf90'.", job.file)
    comments = ["# Run it with: genpred sssnp FILE"]
    if translation.genetic and inbreeding_error(translation.genetic) > 1e-12:
        findings.warn(_ROUNDED)
        comments.append(f"# {_ROUNDED}")
    return "\n".join([*comments, text])


def _differences(translation: Translation, text: str) -> Iterator[str]:
    """The two commands read files by different rules: of NA, of repeated lines, of ids such as 00 and 01."""
    with tempfile.TemporaryDirectory(prefix="genpred-") as directory:
        (path := Path(directory, "job.yml")).write_text(text, encoding="utf-8")
        try:
            params = load_params(path, "sssnp")
            dataset = load_dataset(params, "sssnp", Findings(), SILENT)
            model = build_model(params, dataset, Findings())
        except InputError as error:
            yield f"BLUPF90's tolerance of what genpred sssnp refuses: {error.problem}"
            return
    translated = translation.model
    if not np.array_equal(model.records.values, translated.records.values, equal_nan=True):
        yield "rows that BLUPF90 keeps and genpred sssnp leaves out, such as those with the class NA"
        return
    for term, other in zip(_independent_terms(translated), _independent_terms(model)[1:], strict=True):
        rows = ~np.isnan(translated.records.values[:, term.traits]).all(axis=1)
        if not one_to_one(term.level[rows], other.level[rows]):
            yield f"classes of {term.name} that differ as text but not as numbers, or that COMBINE merges"
    yield from _differences_of_animals(translation, dataset, model)


def _differences_of_animals(translation: Translation, dataset: Dataset, model: Model) -> Iterator[str]:
    random, genomic = translation.genetic, translation.genomic
    assert random is not None
    levels, parents, theirs = random.related.levels, random.related.parents, dataset.pedigree
    assert parents and theirs and model.genetic
    ids = as_series(levels.names) if random.group.pedigree else numerals(levels.numbers)
    found = index_in(ids, as_series(dataset.individuals))
    place = np.append(found, -1)
    pairs = [(parents.sire, theirs.sire[found]), (parents.dam, theirs.dam[found])]
    pairs += [(term.level, other.level) for term, other in zip(random.effect.terms, model.genetic.terms, strict=True)]
    same = (found >= 0).all() and all(np.array_equal(place[ours], other) for ours, other in pairs)
    if same and random.related.base:
        ours, other = (np.concatenate([one.sire_group, one.dam_group]) for one in (parents, theirs.in_order(found)))
        same = np.array_equal(ours < 0, other < 0) and one_to_one(ours, other)
    if not same:
        yield "ids that BLUPF90 reads otherwise than genpred sssnp, such as NA, 00, or 1.0 for 1"
    if genomic and dataset.genotyped:
        counting = (genomic.statistics.sum_of_squares > 0) | (genomic.frequencies % 1 > 0)
        counting |= genomic.statistics.mean != 2 * genomic.frequencies
        if (len(genomic.individual), counting.sum()) != dataset.genotyped.matrix.shape:
            yield "markers without variation that count in G, or markers dropped for conflicts"


def _independent_terms(model: Model) -> list[Term]:
    return [*model.fixed, *(term for effect in model.environmental for term in effect.terms)]
