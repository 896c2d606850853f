"""genpred simulate: a data set as a breeder would have it, its true values, and a parameter file that runs it."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from genpred_cli.arrays import Floats, Ints
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.genotypes.packed import PackedGenotypes
from genpred_cli.linalg.bending import correlations
from genpred_cli.machine.memory import require_memory
from genpred_cli.params.schema import GenotypeParams
from genpred_cli.progress import Progress
from genpred_cli.readers.genotypes.formats import read_genotypes
from genpred_cli.readers.panel import Markers, Panel
from genpred_cli.results.record import Response
from genpred_cli.results.tables import text, value_table
from genpred_cli.results.tsv import write_tsv
from genpred_cli.results.variances import Variances, write_variances
from genpred_cli.simulate import trial
from genpred_cli.simulate.population import Population, simulate_population
from genpred_cli.simulate.programme import Programme, simulate_programme
from genpred_cli.wording import counted, examples
from genpred_cli.workflows.convert import write_plink

_HEADING = "# Written by genpred simulate. The truth is in true_breeding_values.tsv and true_variances.yml.\n"
_TRUTH = ("true_breeding_values.tsv", "true_variances.yml")
_SMALLER = "Ask for a smaller data set."


@dataclass(frozen=True)
class TrialDesign:
    lines: int
    markers: int
    genotypes: Path | None  # in place of a simulated panel
    environments: int
    heritability: float
    correlations: tuple[float, float]
    grown: float | None  # the share of the lines in each environment; None puts each line in one
    seed: int


@dataclass(frozen=True)
class PopulationDesign:
    animals: int
    genotyped: int
    markers: int
    traits: int
    heritability: float
    seed: int
    programme: Programme | None = None  # in place of the dairy-like population


def write_trial(directory: Path, design: TrialDesign, findings: Findings, progress: Progress) -> None:
    plink = () if design.genotypes else ("lines.bed", "lines.bim", "lines.fam")
    with _staged(directory, ("plots.csv", *plink)) as staging:
        panel, size = _trial_panel(design, findings, progress), design.environments
        lines, rng = len(panel.samples), np.random.default_rng(design.seed)
        require_memory((100 * lines + 32 * len(panel.markers) + 40 * size) * size, "this trial", _SMALLER)
        genetic = trial.uniform_correlations(size, *design.correlations, rng)
        share = design.grown
        grown = trial.grown_once(lines, size, rng) if share is None else trial.grown_at_random(lines, size, share, rng)
        if grown.sum(axis=0).min() < 2:
            raise InputError(
                "An environment would have fewer than two lines.", "Ask for more lines, or a larger share."
            )
        truth = trial.simulate_trial(panel.matrix, genetic, design.heritability, grown, rng)
        names, (environment, line) = _numbered("E", size), np.nonzero(grown.T)
        yields = truth.records[line, environment] + rng.normal(10, 1, size)[environment]
        plots = {"line": text(panel.samples).gather(line), "trial": names.gather(environment), "yield": yields}
        _write_csv(staging / "plots.csv", pl.DataFrame(plots))
        if plink:
            assert isinstance(panel.matrix, PackedGenotypes)
            write_plink(staging / "lines.bed", panel.samples, panel.markers, panel.matrix, findings)
        responses = [Response("yield", name) for name in names]
        _write_truth(staging, text(panel.samples), responses, truth.breeding_values, truth.genetic, truth.residual)
        genotypes = (
            json.dumps(str(design.genotypes.absolute()), ensure_ascii=False) if design.genotypes else "lines.bed"
        )
        (staging / "params.yml").write_text(
            f"{_HEADING}engine: mrr\ndata: {{file: plots.csv, id: line}}\ngenotypes: {genotypes}\n"
            "model:\n  traits: [yield]\n  environment: trial\n",
            encoding="utf-8",
        )
    progress.note(f"Wrote {len(line):,} plots of {lines:,} lines in {counted(size, 'environment')} to {directory}.")
    if size > 1:  # Few families carry few independent effects, so the two can differ by 0.2.
        pairs = np.triu_indices(size, 1)
        drawn, realised = genetic[pairs].mean(), correlations(np.cov(truth.breeding_values.T))[pairs].mean()
        progress.note(
            f"Marker effects were drawn with a mean genetic correlation of {drawn:.2f}. "
            f"Among these lines' true breeding values it is {realised:.2f}."
        )


def write_population(directory: Path, design: PopulationDesign, progress: Progress) -> None:
    programme = design.programme
    with _staged(directory, ("records.csv", "pedigree.csv", "animals.bed", "animals.bim", "animals.fam")) as staging:
        herd = _population(design, progress)
        names = _numbered("A", design.animals)
        recorded = herd.recorded
        year = 2001 + herd.generation
        traits = [f"trait{number + 1}" for number in range(design.traits)]
        parents = pl.concat([pl.Series(["0"]), names])
        pedigree = pl.DataFrame(
            {"animal": names, "sire": parents.gather(herd.sire + 1), "dam": parents.gather(herd.dam + 1)}
        )
        if programme:
            pedigree = pedigree.with_columns(year=year, sex=pl.Series(["F", "M"]).gather(herd.male.astype(int)))
        _write_csv(staging / "pedigree.csv", pedigree)
        classes = {"animal": names.gather(recorded), "herd": herd.herd[recorded] + 1, "year": year[recorded]}
        _write_csv(staging / "records.csv", pl.DataFrame(classes | dict(zip(traits, herd.phenotypes.T, strict=True))))
        panel = _panel(names.gather(herd.genotyped), herd.genotypes, herd.chromosome, herd.position)
        write_plink(staging / "animals.bed", panel.samples, panel.markers, herd.genotypes, Findings())
        _write_truth(staging, names, [*map(Response, traits)], herd.breeding_values, herd.genetic, herd.residual)
        (staging / "params.yml").write_text(
            f"{_HEADING}engine: sssnp\ndata: {{file: records.csv, id: animal}}\npedigree: pedigree.csv\n"
            f"genotypes: animals.bed\nmodel:\n  traits: [{', '.join(traits)}]\n  fixed:\n    - class: [herd, year]\n"
            + ("" if programme else "  polygenic: 0.1\nvariances: true_variances.yml\n")
        )
    progress.note(f"Wrote {len(names):,} animals, {len(recorded):,} of them with records, to {directory}.")
    if programme:
        values = herd.breeding_values[:, 0]
        gain = values[year == year[-1]].mean() - values[year == year[0]].mean()
        progress.note(f"From {year[0]} to {year[-1]}, the mean true breeding value of trait1 moved by {gain:.2f}.")


def _population(design: PopulationDesign, progress: Progress) -> Population:
    # A programme holds everyone's QTL, and markers for all the ancestors of the genotyped.
    per_animal = 400 + 50 * design.traits + (600 + design.markers / 60 if design.programme else 0)
    needed = design.genotyped * design.markers / 2 + design.animals * per_animal + 32 * design.traits**2
    require_memory(needed, "this population", _SMALLER)
    shared = (design.animals, design.genotyped, design.markers, design.traits, design.heritability, design.seed)
    if design.programme:
        return simulate_programme(design.programme, *shared, progress)
    return simulate_population(*shared)


@contextmanager
def _staged(directory: Path, data_files: Sequence[str]) -> Iterator[Path]:
    """Only an earlier simulation is replaced. params.yml goes first and comes last, so a part never looks whole."""
    names, parfile = (*data_files, *_TRUTH, "params.yml"), directory / "params.yml"
    try:
        directory.mkdir(parents=True, exist_ok=True)
        earlier = parfile.is_file() and parfile.read_bytes().startswith(_HEADING.encode())
        if not earlier and (taken := [name for name in names if (directory / name).exists()]):
            raise InputError(f"The simulation would replace {examples(taken, 8)}.", "Name a new directory.", directory)
        staging = TemporaryDirectory(prefix=".genpred.", dir=directory)
    except (PermissionError, FileExistsError, NotADirectoryError) as error:
        raise InputError(f"Cannot write here: {error.strerror}.", "Name another directory.", directory) from None
    with staging:
        yield Path(staging.name)
        parfile.unlink(missing_ok=True)
        for name in names:
            Path(staging.name, name).replace(directory / name)


def _trial_panel(design: TrialDesign, findings: Findings, progress: Progress) -> Panel:
    if design.genotypes:
        return read_genotypes(GenotypeParams(file=design.genotypes), findings, progress)
    require_memory(design.lines * (design.markers / 2 + 3000), "these genotypes", _SMALLER)
    per_chromosome = -(-design.markers // trial.CHROMOSOMES)
    chromosome, place = np.divmod(np.arange(design.markers), per_chromosome)
    matrix = trial.simulate_panel(design.lines, design.markers, design.seed)
    return _panel(_numbered("L", design.lines), matrix, chromosome + 1, 1 + place * 10**8 // per_chromosome)


def _panel(samples: pl.Series, matrix: Genotypes, chromosome: Ints, position: Ints) -> Panel:
    counted, other = (np.full(len(position), allele, dtype=object) for allele in "AC")
    names = _numbered("M", len(position)).to_numpy()
    markers = Markers(names, counted, other, chromosome.astype(str).astype(object), position)
    return Panel("simulation", samples.to_numpy(), markers, matrix)


def _numbered(prefix: str, count: int) -> pl.Series:
    """Padded with zeros, so that their order as text is their order as numbers."""
    return prefix + pl.int_range(1, count + 1, eager=True).cast(pl.String).str.zfill(len(str(count)))


def _write_csv(path: Path, table: pl.DataFrame) -> None:
    with path.open("wb") as file:
        table.write_csv(file, float_precision=4)


def _write_truth(
    directory: Path, names: pl.Series, responses: list[Response], values: Floats, genetic: Floats, residual: Floats
) -> None:
    with (directory / _TRUTH[0]).open("wb") as file:
        write_tsv(file, value_table(names.to_numpy(), responses, values, {}))
    matrices = {"genetic": genetic.round(12), "residual": residual.round(12)}
    write_variances(directory / _TRUTH[1], Variances(tuple(response.name for response in responses), matrices))
