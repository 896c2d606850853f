"""mrr: approximate reliabilities against exact ones, and standard errors against the errors in simulation."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from benchmarks.trials import SOY_SIZE, WHEAT_SIZE, field, print_row
from genpred_cli.arrays import Bools, Floats
from genpred_cli.covariance.additive import Additive
from genpred_cli.genotypes.matrix import Coding, Genotypes
from genpred_cli.linalg.bending import correlations
from genpred_cli.machine.heap import recycled_memory
from genpred_cli.machine.threads import serial_blas, set_threads
from genpred_cli.model.terms import Model, Records, Term
from genpred_cli.mrr.fit import fit
from genpred_cli.mrr.options import Options, default_tolerance
from genpred_cli.mrr.reliability import approximate, exact
from genpred_cli.mrr.reliability.basis import basis_of
from genpred_cli.mrr.reliability.costs import lean_ranks, ranks_for
from genpred_cli.mrr.reliability.information import Information, contrasted
from genpred_cli.mrr.residuals import Residuals
from genpred_cli.mrr.standard_errors import standard_errors
from genpred_cli.mrr.trial import Trial
from genpred_cli.mrr.variances import Variances
from genpred_cli.simulate.trial import grown_at_random, grown_once, simulate_trial, uniform_correlations


def grown_by_family(lines: int, environments: int, rng: np.random.Generator) -> Bools:
    """Forty runs of lines, which are families in a file sorted by family. Each environment has a quarter of them."""
    return grown_at_random(40, environments, 0.25, rng)[np.arange(lines) * 40 // lines]


DESIGNS: dict[str, Callable[[int, int, np.random.Generator], Bools]] = {
    "balanced": lambda lines, environments, _: np.ones((lines, environments), bool),
    "most": lambda lines, environments, rng: grown_at_random(lines, environments, 0.71, rng),
    "half": lambda lines, environments, rng: grown_at_random(lines, environments, 0.5, rng),
    "sparse": lambda lines, environments, rng: grown_at_random(lines, environments, min(0.5, 2 / environments), rng),
    "once": grown_once,
    "families": grown_by_family,
}


def scaled(file: Path | None, size: tuple[int, int]) -> Genotypes:
    with field(file, size) as panel:
        statistics = panel.genotypes.marker_statistics()
        scale = np.sqrt(len(panel.lines) / statistics.sum_of_squares.sum())
        return panel.genotypes.coded(Coding.centred(statistics.mean, scale))


def trial_of(values: Floats, in_columns: bool = False) -> Trial:
    """Lines x responses, which are traits or else the environments of one trait."""
    names, (line, environment) = tuple(map(str, range(values.shape[1]))), np.nonzero(~np.isnan(values))
    records = Records(("y",), values[line, environment, None], line, None, environment, names)
    if in_columns:
        records = Records(names, values[np.unique(line)], np.unique(line))
    everywhere = np.zeros(len(records.values), int), np.ones(len(records.traits), bool)
    return Trial(Model(records, (Term("mean", np.array(["all"], object), *everywhere),), ()))


@click.group(help=__doc__)
@click.option("--threads", default=2, show_default=True)
def main(threads: int) -> None:
    set_threads(threads)


@main.command()
@click.argument("cases", nargs=-1, required=True)
@click.option("--genotypes", "file", type=Path, help="Else a panel is simulated.")
@click.option("--size", type=(int, int), default=SOY_SIZE, help="Its lines and markers.")
@click.option("--exact/--no-exact", "compared", default=True)
@click.option("--lean", is_flag=True, help="With the few eigenvectors of `auto`.")
@recycled_memory()
def reliabilities(cases: tuple[str, ...], file: Path | None, size: tuple[int, int], compared: bool, lean: bool) -> None:
    """A case is DESIGN:ENVIRONMENTS. A fifth of the lines have no records; h2 is 0.5, and correlations 0.4 to 0.6."""
    genotypes = scaled(file, size)
    lengths = genotypes.squared_lengths()
    figures = "mean, correlation, least, mean absolute error"
    print_row(
        "Case", "Records", "CPU seconds", "Exact", f"Recorded: {figures}", f"Not recorded: {figures}", header=True
    )
    for case in cases:
        rng, (design, count) = np.random.default_rng(1), case.split(":")
        grown = DESIGNS[design](len(lengths), int(count), rng) & (rng.random((len(lengths), 1)) > 0.2)
        trial = trial_of(np.where(grown, rng.standard_normal(grown.shape), np.nan))
        genetic, contrasts = uniform_correlations(trial.shape[1], 0.4, 0.6, rng), np.eye(trial.shape[1])
        information = Information(trial, Variances(genetic, np.eye(len(genetic)), Residuals(trial, False)))
        priors, start = np.outer(lengths, contrasted(genetic, contrasts)), time.process_time()
        ranks = (lean_ranks if lean else ranks_for)(trial, genotypes.shape)
        basis = basis_of(genotypes, trial.recorded, lengths, ranks.known)
        found = 1 - approximate.error_variances(information, basis, contrasts, ranks.leading).genetic / priors
        cells, start = [f"{time.process_time() - start:.1f}"], time.process_time()
        if compared:
            wanted = 1 - exact.error_variances(information, genotypes, lengths, contrasts)[0].genetic / priors
            cells.append(f"{time.process_time() - start:.1f}")
            cells += [_agreement(wanted[own], found[own]) for own in (grown.any(axis=1), ~grown.any(axis=1))]
        print_row(case, f"{len(trial.y):,}", *cells)


def _agreement(wanted: Floats, found: Floats) -> str:
    within = [np.corrcoef(*pair)[0, 1] for pair in zip(wanted.T, found.T, strict=True)]
    return f"{wanted.mean():.2f}, {np.mean(within):.4f}, {min(within):.4f}, {abs(found - wanted).mean():.4f}"


def simulated_errors(
    genotypes: Genotypes, case: str, options: Options, replicates: int
) -> dict[str, tuple[Floats, Floats, Floats]]:
    """By parameter: the true values, and replicates x parameters of the estimates and of their standard errors."""
    rng, (design, count, level, covariance) = np.random.default_rng(1), case.split(":")
    size, traits, bounds = int(count), design == "traits", [float(bound) for bound in level.split("-")]
    heritability = np.linspace(bounds[0], bounds[-1], size)
    options = replace(options, covariance=covariance)  # type: ignore[arg-type]
    options = replace(options, tolerance=default_tolerance(options, size))
    genetic = uniform_correlations(size, *((0.5, 0.5) if covariance == "compound" else (0.2, 0.7)), rng)
    residual, pairs, rows = (np.eye(size) + 0.4 * traits * (1 - np.eye(size))), np.triu_indices(size, 1), []
    for _ in range(replicates):
        grown = DESIGNS["balanced" if traits else design](genotypes.shape[0], size, rng)
        noise = rng.standard_normal(grown.shape) @ np.linalg.cholesky(residual).T * np.sqrt(1 / heritability - 1)
        found = fit(
            trial_of(simulate_trial(genotypes, genetic, 1.0, grown, rng).records + noise, traits),
            Additive(genotypes),
            options,
        )
        with serial_blas():
            errors, own = standard_errors(found.system, options, found.shrinkage), np.diag(found.genetic)
        rows.append(
            [
                (own / (own + np.diag(found.residual)), errors.heritability),
                (correlations(found.genetic)[pairs], errors.genetic_correlation[pairs]),
                (correlations(found.residual)[pairs], errors.residual_correlation[pairs]),
            ]
        )
    truths = {"heritability": heritability, "genetic": genetic[pairs], "residual": residual[pairs]}
    return {
        name: (truth, np.array([row[k][0] for row in rows]), np.array([row[k][1] for row in rows]))
        for k, (name, truth) in enumerate(truths.items())
        if (name != "residual" or traits) and (name == "heritability" or (size > 1 and covariance != "diagonal"))
    }


@main.command()
@click.argument("cases", nargs=-1, required=True)
@click.option("--genotypes", "file", type=Path, help="Else a panel is simulated.")
@click.option("--size", type=(int, int), default=WHEAT_SIZE, help="Its lines and markers.")
@click.option("--eigen", type=click.Choice(["all", "leading", "none"]), default="all", show_default=True)
@click.option("--replicates", default=60, show_default=True)
@recycled_memory()
def errors(cases: tuple[str, ...], file: Path | None, size: tuple[int, int], eigen: str, replicates: int) -> None:
    """A case is DESIGN:RESPONSES:H2:COVARIANCE, where H2 may be a range.

    The design `traits` is balanced, with residual correlations of 0.4.
    """
    genotypes, options = scaled(file, size), Options(eigen=eigen)  # type: ignore[arg-type]
    print_row("Case", "Parameter", "Given", "Mean se", "Spread", "Root mean square error", "Within 2 se", header=True)
    for case in cases:
        for name, (truth, estimates, se) in simulated_errors(genotypes, case, options, replicates).items():
            given, missed = ~np.isnan(se), estimates - truth
            figures = (se[given].mean(), np.sqrt(estimates.var(axis=0, ddof=1).mean()), np.sqrt((missed**2).mean()))
            covered = (abs(missed) < 2 * se)[given].mean()
            print_row(case, name, f"{given.mean():.0%}", *(f"{each:.3f}" for each in figures), f"{covered:.0%}")


if __name__ == "__main__":
    main()
