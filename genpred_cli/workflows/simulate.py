"""genpred simulate: a data set as a breeder would have it, its true values, and a parameter file that runs it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from genpred_cli.arrays import Bools, Floats, Ints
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
from genpred_cli.simulate.plots import Layout, Plots, grow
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
    family_size: int = trial.FAMILY_SIZE
    qtl: int | None = None  # off the panel; without any, every marker has an effect
    layout: Layout = field(default_factory=Layout)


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
    layout = design.layout
    size = design.environments
    with _staged(directory, ("plots.csv", *plink)) as staging:
        panel, causal = _trial_panel(design, findings, progress)
        lines = len(panel.samples)
        plots_per_line = layout.replicates * (1 + layout.checks / (2 if layout.blocks else lines))  # at most
        needed = (100 * (1 + plots_per_line) * lines + 32 * causal.shape[1] + 40 * size) * size
        require_memory(needed, "this trial", _SMALLER)
        rng = np.random.default_rng(design.seed)
        genetic = trial.uniform_correlations(size, *design.correlations, rng)
        grown = _grown(design, lines, rng)
        truth = trial.simulate_trial(causal, genetic, layout.narrow(design.heritability), grown, rng)
        plots = grow(truth, layout, trial.families(lines, design.family_size), rng)

        names = _numbered("E", size)
        entries = _with_checks(panel, layout.checks)
        _write_csv(staging / "plots.csv", _plot_table(plots, layout, entries, names))
        if plink:
            assert isinstance(panel.matrix, PackedGenotypes)
            write_plink(staging / "lines.bed", panel.samples, panel.markers, panel.matrix, findings)
        responses = [Response("yield", name) for name in names]
        matrices = {"genetic": genetic, "residual": truth.residual}
        totals = {}
        if layout.beyond_markers:
            matrices["genetic.line"] = layout.line_variance * genetic
            totals = {f"{response.name}.total": plots.total_values[:, k] for k, response in enumerate(responses)}
            totals["yield.total"] = plots.total_values.mean(axis=1)
        _write_truth(staging, entries, responses, plots.breeding_values, matrices, totals)
        genotypes = (
            json.dumps(str(design.genotypes.absolute()), ensure_ascii=False) if design.genotypes else "lines.bed"
        )
        (staging / "params.yml").write_text(
            f"{_HEADING}engine: mrr\ndata: {{file: plots.csv, id: line}}\ngenotypes: {genotypes}\n"
            f"model:\n  traits: [yield]\n  environment: trial\n{_design_keys(layout)}",
            encoding="utf-8",
        )
    checks = f" and {counted(layout.checks, 'check')}" if layout.checks else ""
    progress.note(
        f"Wrote {len(plots.line):,} plots of {lines:,} lines{checks} in {counted(size, 'environment')} to {directory}."
    )
    if size > 1:  # Few families carry few independent effects, so the two can differ by 0.2.
        pairs = np.triu_indices(size, 1)
        drawn, realised = genetic[pairs].mean(), correlations(np.cov(truth.breeding_values.T))[pairs].mean()
        progress.note(
            f"Marker effects were drawn with a mean genetic correlation of {drawn:.2f}. "
            f"Among these lines' true breeding values it is {realised:.2f}."
        )


def _with_checks(panel: Panel, count: int) -> pl.Series:
    lines, checks = text(panel.samples), _numbered("CHECK", count)
    if len(taken := checks.filter(checks.is_in(lines.implode()))):
        problem = f"A check would be called '{taken[0]}', as a genotyped line is."
        raise InputError(problem, "Rename that line, or leave --checks out.", panel.file)
    return pl.concat([lines, checks])


def _plot_table(plots: Plots, layout: Layout, entries: pl.Series, trials: pl.Series) -> pl.DataFrame:
    classes = {"line": entries.gather(plots.line), "trial": trials.gather(plots.environment)}
    blocks = {"block": plots.block + 1} if layout.blocks else {}
    positions = {"row": plots.row + 1, "column": plots.column + 1} if layout.columns else {}
    table = pl.DataFrame({**classes, **blocks, **positions, "yield": plots.yields})
    return table.sort("trial", *positions) if positions else table


def _design_keys(layout: Layout) -> str:
    if not layout.columns:
        return "  fixed: [block]\n" if layout.blocks else ""
    return ("  random: [block]\n" if layout.blocks else "") + "  spatial: {row: row, column: column}\n"


def _grown(design: TrialDesign, lines: int, rng: np.random.Generator) -> Bools:
    if design.grown is None:
        grown = trial.grown_once(lines, design.environments, rng)
    else:
        grown = trial.grown_at_random(lines, design.environments, design.grown, rng)
    if min(grown.sum(axis=0).min(), *design.layout.stage_sizes(lines)) < 2:
        raise InputError("An environment would have fewer than two lines.", "Ask for more lines, or a larger share.")
    return grown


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
        matrices = {"genetic": herd.genetic, "residual": herd.residual}
        _write_truth(staging, names, [*map(Response, traits)], herd.breeding_values, matrices, {})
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


def _trial_panel(design: TrialDesign, findings: Findings, progress: Progress) -> tuple[Panel, Genotypes]:
    """The markers that are written, and the loci that have effects."""
    if design.genotypes:
        panel = read_genotypes(GenotypeParams(file=design.genotypes), findings, progress)
        return panel, panel.matrix
    loci = design.markers + (design.qtl or 0)
    require_memory(design.lines * (loci / 2 + 3000), "these genotypes", _SMALLER)
    per_chromosome = -(-loci // trial.CHROMOSOMES)
    matrix = causal = trial.simulate_panel(design.lines, loci, design.seed, design.family_size)
    markers = np.arange(loci)
    if design.qtl:
        qtl = np.sort(np.random.default_rng([design.seed, 1]).choice(loci, design.qtl, replace=False))
        markers = np.setdiff1d(markers, qtl)
        causal = matrix.take(markers=qtl)
        matrix = matrix.take(markers=markers)
    chromosome, place = np.divmod(markers, per_chromosome)
    return _panel(_numbered("L", design.lines), matrix, chromosome + 1, 1 + place * 10**8 // per_chromosome), causal


def _panel(samples: pl.Series, matrix: Genotypes, chromosome: Ints, position: Ints) -> Panel:
    counted, other = (np.full(len(position), allele, dtype=object) for allele in "AC")
    names = _numbered("M", len(position)).to_numpy()
    markers = Markers(names, counted, other, chromosome.astype(str).astype(object), position)
    return Panel("simulation", samples.to_numpy(), markers, matrix)


def _numbered(prefix: str, count: int) -> pl.Series:
    """Padded with zeros, so that their order as text is their order as numbers."""
    return prefix + pl.int_range(1, count + 1, eager=True).cast(pl.String).str.zfill(len(str(count)))


def _write_csv(path: Path, table: pl.DataFrame) -> None:
    # Through a string, so that a full disk is Python's own OSError.
    path.write_text(table.write_csv(float_precision=4), encoding="utf-8")


def _write_truth(
    directory: Path,
    names: pl.Series,
    responses: list[Response],
    values: Floats,
    matrices: Mapping[str, Floats],
    totals: Mapping[str, Floats],
) -> None:
    with (directory / _TRUTH[0]).open("wb") as file:
        write_tsv(file, value_table(names.to_numpy(), responses, values, totals))
    rounded = {name: matrix.round(12) for name, matrix in matrices.items()}
    write_variances(directory / _TRUTH[1], Variances(tuple(response.name for response in responses), rounded))
