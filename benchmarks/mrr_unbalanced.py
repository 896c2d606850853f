"""genpred mrr on unbalanced trials: tiny environments, sparse programmes, and real maize trials."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
import polars as pl

from benchmarks.trials import correlation, field, fit, print_row
from genpred_cli.arrays import Bools, Floats
from genpred_cli.results.record import Result
from genpred_cli.simulate.trial import simulate_trial

HERITABILITY = 0.4
PROGRAMME_METHODS = {"Default": (), "PEGS": ("solver.method=pegs",), "Factor": ("model.covariance=factor",)}


@click.group(help=__doc__)
def main() -> None:
    pass


def heritabilities(result: Result) -> Floats:
    return np.array([row.estimate for row in result.genetic_parameters if row.parameter == "heritability"])


def grown_in_sizes(lines: int, sizes: list[int], rng: np.random.Generator) -> Bools:
    return rng.permuted(np.arange(lines)[:, None] < np.array(sizes), axis=0)


def grown_in_cohorts(lines: int, trials: int, rng: np.random.Generator) -> Bools:
    """Each line stands in 3 of the 20 trials that follow its place in the programme."""
    offsets = rng.random((lines, min(20, trials))).argsort(axis=1)[:, :3]
    grown = np.zeros((lines, trials), bool)
    np.put_along_axis(grown, (np.arange(lines)[:, None] * trials // lines + offsets) % trials, True, axis=1)
    return grown


def factor_correlations(trials: int, rng: np.random.Generator) -> Floats:
    """One factor that all trials share, five that tell them apart, and a specific part."""
    loadings = np.column_stack([rng.uniform(0.6, 0.9, trials), rng.normal(0, 0.2, (trials, 5))])
    covariances = loadings @ loadings.T + 0.2 * np.eye(trials)
    return covariances / np.sqrt(np.outer(np.diag(covariances), np.diag(covariances)))


def slope(found: Floats, truth: Floats) -> float:
    """Of true on predicted values."""
    return float(np.polyfit(found, truth, 1)[0])


@main.command()
@click.option("--replicates", default=20, show_default=True)
def tiny(replicates: int) -> None:
    """Three environments of 200 lines, alone and beside some of 5 to 17 lines."""
    moves = ("Large ones' h2 moves by: mean", "at most")
    print_row("Tiny environments", *moves, "Accuracy there: alone", "beside", "Iterations: median", "most", header=True)
    with field(None, (270, 1000)) as panel:
        for count in (3, 11, 30):
            rng = np.random.default_rng(count)
            moved, accuracy, iterations = [], [], []
            for _ in range(replicates):
                grown = grown_in_sizes(len(panel.lines), [200] * 3 + rng.integers(5, 18, count).tolist(), rng)
                truth = simulate_trial(panel.genotypes, factor_correlations(3 + count, rng), HERITABILITY, grown, rng)
                alone = fit(panel.write(truth.records[:, :3]))
                beside = fit(panel.write(truth.records))
                moved.append(abs(heritabilities(beside)[:3] - heritabilities(alone)[:3]).max())
                large = truth.breeding_values[:, :3]
                accuracy.append([correlation(each.breeding_values, large) for each in (alone, beside)])
                iterations.append(beside.convergence.iterations)
            figures = (f"{each:.3f}" for each in (np.mean(moved), max(moved), *np.mean(accuracy, axis=0)))
            print_row(count, *figures, f"{np.median(iterations):.0f}", max(iterations))


@main.command()
@click.option("--size", nargs=3, default=(30_000, 2000, 300), show_default=True, help="Lines, markers and trials.")
@click.option("--method", "methods", type=click.Choice(list(PROGRAMME_METHODS)), multiple=True, help="Default: all.")
def programme(size: tuple[int, int, int], methods: tuple[str, ...]) -> None:
    """Each line in three of the trials around its cohort. The truth is a line's mean over all trials."""
    print_row("Method", "Iterations", "Accuracy", "Slope", "Accuracy in one trial", "CPU s", header=True)
    lines, markers, trials = size
    with field(None, (lines, markers)) as panel:
        rng = np.random.default_rng(1)
        grown = grown_in_cohorts(lines, trials, rng)
        truth = simulate_trial(panel.genotypes, factor_correlations(trials, rng), HERITABILITY, grown, rng)
        parfile = panel.write(truth.records)
        true_means = truth.breeding_values.mean(axis=1)
        for method in methods or PROGRAMME_METHODS:
            began = time.process_time()
            result = fit(parfile, "solver.max_iterations=200", *PROGRAMME_METHODS[method])
            seconds = time.process_time() - began
            means = result.breeding_values[:, :trials].mean(axis=1)
            print_row(
                method,
                result.convergence.iterations if result.convergence.converged else "over 200",
                f"{np.corrcoef(means, true_means)[0, 1]:.4f}",
                f"{slope(means, true_means):.2f}",
                f"{correlation(result.breeding_values, truth.breeding_values):.4f}",
                f"{seconds:.0f}",
            )


@main.command()
@click.argument("records", type=Path)
@click.argument("kinship", type=Path)
@click.option("--set", "settings", multiple=True, help="As in `genpred mrr`.")
def maize(records: Path, kinship: Path, settings: tuple[str, ...]) -> None:
    """RECORDS has the columns Line, Env, Yield and fold. Predictions are correlated with hidden yields in each Env."""
    print_row("Fold", "Breeding values", "Totals", "Iterations", "CPU s", header=True)
    plots = pl.read_csv(records, null_values="NA")
    with TemporaryDirectory() as directory:
        parfile = Path(directory, "params.yml")
        parfile.write_text("data: {file: plots.csv, id: Line}\nmodel: {traits: [Yield], environment: Env}\n")
        for fold in plots["fold"].drop_nulls().unique().sort():
            plots.filter(pl.col("fold").ne_missing(fold)).write_csv(parfile.with_name("plots.csv"))
            began = time.process_time()
            result = fit(parfile, f"relationships={kinship.resolve()}", *settings)
            seconds = time.process_time() - began
            hidden = plots.filter(fold=fold).pivot("Env", index="Line", values="Yield")
            table = pl.DataFrame({"Line": list(result.individuals)}).join(hidden, "Line", "left", maintain_order="left")
            yields = table.select(response.environment for response in result.responses).to_numpy()
            totals = result.breeding_values if result.totals is None else result.totals
            abilities = (f"{correlation(each, yields):.3f}" for each in (result.breeding_values, totals))
            print_row(fold, *abilities, result.convergence.iterations, f"{seconds:.1f}")


if __name__ == "__main__":
    main()
