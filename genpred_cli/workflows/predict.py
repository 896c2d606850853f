"""genpred predict: breeding values of new candidates from stored results."""

import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from genpred_cli.arrays import Floats, Names
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings, examples
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.params.load import load_input_files
from genpred_cli.params.schema import PedigreeParams
from genpred_cli.progress import Progress
from genpred_cli.readers.identifiers import Ids, as_series, index_in, refuse_lookalikes
from genpred_cli.readers.pedigree import Pedigree, read_pedigree
from genpred_cli.results.directory import replacing
from genpred_cli.results.hdf5 import Predictor, read_predictor
from genpred_cli.results.tables import value_table
from genpred_cli.results.tsv import FORMULA, formula_names, write_tsv
from genpred_cli.workflows.candidates import Training, aligned, read_candidates


def predict(
    results: Path,
    genotypes: Path,
    pedigree: Path | None,
    settings: Sequence[str],
    findings: Findings,
    progress: Progress,
) -> pl.DataFrame:
    stored = read_predictor(results)
    summary = json.loads(stored.summary)
    if not summary["converged"]:
        findings.warn("The fit behind these results did not converge.")
    if pedigree is not None and summary["engine"] == "mrr":
        raise InputError("These results are of mrr, which has no polygenic part.", "Leave --pedigree out.", results)
    files = load_input_files(_as_in_training(summary["parameters"], genotypes, pedigree), settings)
    training = Training(stored.markers, summary["counts"]["markers_read"], summary["choices"].get("coding"))
    panel = read_candidates(files.genotypes, training, findings, progress)
    matrix = aligned(panel, training, findings, progress)
    values = _genomic_part(stored, matrix)
    if stored.polygenic is not None and stored.polygenic.any():
        values += _polygenic_part(stored, Ids(panel.file, as_series(panel.samples)), files.pedigree, findings, progress)
    elif files.pedigree:
        progress.note("The fit has no polygenic part, so the pedigree adds nothing.")
    values[_without_calls(matrix, panel.samples, findings)] = np.nan
    return value_table(panel.samples, stored.responses, values, {})


def write_predictions(path: Path | None, table: pl.DataFrame, findings: Findings) -> None:
    """Without a `path`, to standard output."""
    findings.add("name", formula_names(table), *FORMULA)
    if path is None:
        write_tsv(sys.stdout.buffer, table)
        sys.stdout.buffer.flush()
    else:
        with replacing(path) as temporary, temporary.open("wb") as file:
            write_tsv(file, table)


def _as_in_training(parameters: dict[str, Any], genotypes: Path, pedigree: Path | None) -> dict[str, Any]:
    tree = {"genotypes": {"file": genotypes, **{key: parameters["genotypes"][key] for key in ("missing", "ploidy")}}}
    if pedigree is not None:
        negative = (parameters["pedigree"] or {}).get("groups") == "negative"
        tree["pedigree"] = {"file": pedigree, "groups": "negative" if negative else None}
    return tree


def _genomic_part(stored: Predictor, candidates: Genotypes) -> Floats:
    if (kernel := stored.kernel) is not None:
        from genpred_cli.mrr.kernels import score_candidates

        return score_candidates(kernel.name, kernel.genotypes, candidates, kernel.duals, kernel.constants)
    assert stored.effects is not None
    per_copy = candidates.coded(replace(candidates.coding, scale=np.ones(candidates.shape[1])))
    return per_copy.matmul(np.ascontiguousarray(stored.effects, np.float64)) + stored.offset


def _without_calls(matrix: Genotypes, samples: Names, findings: Findings) -> np.ndarray:
    calls = matrix.calls_per_individual()
    findings.add("sample", samples[calls == 0], "no call at the markers of the fit", "given NA")
    few = (calls > 0) & (calls < matrix.shape[1] / 2)
    findings.add("sample", samples[few], "calls at under half of the markers of the fit", "kept")
    return calls == 0


def _polygenic_part(
    stored: Predictor, candidates: Ids, params: PedigreeParams | None, findings: Findings, progress: Progress
) -> Floats | float:
    """An animal of the fit keeps its own. A new one has the mean of its parents', an unknown parent's being 0."""
    if params is None:
        progress.note("The polygenic part is left out. --pedigree FILE adds it from the candidates' parents.")
        return 0.0
    assert stored.individuals is not None and stored.polygenic is not None
    pedigree, fitted = read_pedigree(params, Findings()), as_series(stored.individuals)
    in_fit = index_in(pedigree.ids, fitted)
    refuse_lookalikes(Ids(pedigree.file, pedigree.ids), pedigree.ids.filter(in_fit < 0), Ids("the results", fitted))
    own, place = index_in(candidates.names, fitted), index_in(candidates.names, pedigree.ids)
    strangers = candidates.names.filter((own < 0) & (place < 0))
    refuse_lookalikes(candidates, strangers, Ids(pedigree.file, pedigree.ids))
    if len(strangers) == len(own):
        problem = f"It has none of the candidates {examples(strangers.to_numpy())}."
        raise InputError(problem, "Give a pedigree with a row for each candidate.", pedigree.file)
    inherited, linked = _down_the_pedigree(pedigree, in_fit, stored.polygenic)
    if len(unlinked := candidates.names.filter((own < 0) & ~linked[place]).to_numpy()):
        findings.add("sample", unlinked, "no ancestor in the fit", "given no polygenic part")
        findings.warn(f"{len(unlinked):,} candidates have no ancestor in the fit, and so no polygenic part.")
    return np.where(own[:, None] >= 0, stored.polygenic[own], inherited[place])


def _down_the_pedigree(pedigree: Pedigree, in_fit: np.ndarray, polygenic: Floats) -> tuple[Floats, np.ndarray]:
    """Everyone's polygenic part, and whether it rests on the fit. A last row serves the index -1 of the unknown."""
    sire, dam = pedigree.parents.sire, pedigree.parents.dam
    linked = np.append(in_fit >= 0, False)
    values = np.where(linked[:, None], polygenic[np.append(in_fit, 0)], 0.0)
    settled, waiting = np.append(in_fit >= 0, True), np.flatnonzero(in_fit < 0)
    while len(waiting):  # once for each generation that the fit lacks
        ready = waiting[settled[sire[waiting]] & settled[dam[waiting]]]
        values[ready] = (values[sire[ready]] + values[dam[ready]]) / 2
        linked[ready], settled[ready] = linked[sire[ready]] | linked[dam[ready]], True
        waiting = waiting[~settled[waiting]]
    return values, linked
