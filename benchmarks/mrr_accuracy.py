"""The accuracy of genpred mrr with its defaults, beside bWGR and the univariate fit."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np
import polars as pl

from benchmarks import bwgr
from benchmarks.trials import WHEAT_SIZE, correlation, field, fit, print_row
from genpred_cli.arrays import Floats
from genpred_cli.simulate.trial import simulate_trial, uniform_correlations

Generator = np.random.Generator
UNIVARIATE = "model.covariance=diagonal"
WITHOUT_LINES = "model.line_effect=false"
TWO_GROUPS = np.kron(np.eye(2), np.full((5, 5), 0.8)) + 0.2 * np.eye(10)
# The genetic correlations of ten environments, and their heritabilities.
CASES: dict[str, tuple[Callable[[Generator], Floats], Floats | float]] = {
    "0.2 to 0.4": (lambda rng: uniform_correlations(10, 0.2, 0.4, rng), 0.2),
    "0.4 to 0.6": (lambda rng: uniform_correlations(10, 0.4, 0.6, rng), 0.2),
    "-0.3 to 0.8": (lambda rng: uniform_correlations(10, -0.3, 0.8, rng), 0.2),
    "0.4 to 0.6; h2 from 0.05 to 0.8": (
        lambda rng: uniform_correlations(10, 0.4, 0.6, rng),
        np.linspace(0.05, 0.8, 10),
    ),
    "0.8 within two unrelated groups": (lambda _: TWO_GROUPS, 0.2),
}


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("genotypes", type=Path, required=False)
@click.option("--replicates", default=20, show_default=True)
def simulated(genotypes: Path | None, replicates: int) -> None:
    """Ten balanced environments on GENOTYPES, or on a simulated panel of the wheat's size."""
    print_row("True correlations", "Default", "bWGR `mrr`", "Gain (se)", "Unstructured", "Univariate", header=True)
    with field(genotypes, WHEAT_SIZE) as panel:
        dosages, grown = panel.dosages(), np.ones((len(panel.lines), 10), bool)
        for seed, (name, (genetic, heritability)) in enumerate(CASES.items()):
            rng, found = np.random.default_rng(seed), []
            for _ in range(replicates):
                truth = simulate_trial(panel.genotypes, genetic(rng), heritability, grown, rng)
                parfile = panel.write(truth.records)
                others = (fit(parfile, setting) for setting in ("model.covariance=unstructured", UNIVARIATE))
                fits: tuple[Any, ...] = (fit(parfile), bwgr.fit("mrr", dosages, truth.records), *others)
                found.append([correlation(each.breeding_values, truth.breeding_values) for each in fits])
            means, gain = [f"{mean:.3f}" for mean in np.mean(found, axis=0)], np.subtract(*np.transpose(found)[:2])
            print_row(name, *means[:2], f"{gain.mean():+.3f} ({gain.std() / np.sqrt(replicates):.3f})", *means[2:])


@main.command()
@click.argument("genotypes", type=Path)
@click.argument("records", type=Path)
@click.option("--columns", nargs=3, default=("strain", "environ", "yield"), help="The line, environment and trait.")
def real(genotypes: Path, records: Path, columns: tuple[str, str, str]) -> None:
    """Five-fold cross-validation of a CSV file with a row per plot. All methods get the means of repeated plots."""
    print_row("Hidden", "Without a line effect", "bWGR `mrr_float`", "Univariate", header=True)
    with field(genotypes, WHEAT_SIZE) as panel:
        line, environment, trait = columns
        plots = pl.read_csv(records, null_values="NA", infer_schema=False).drop_nulls(trait).cast({trait: pl.Float64})
        means = plots.pivot(environment, index=line, values=trait, aggregate_function="mean", sort_columns=True)
        lines = pl.DataFrame({line: list(panel.lines)})
        table = lines.join(means, line, "left", maintain_order="left").drop(line).to_numpy()
        dosages, rng = panel.dosages(), np.random.default_rng(1)
        for name, shape in (("Whole lines", (len(table), 1)), ("Single plots", table.shape)):
            folds, found = rng.permutation(np.prod(shape)).reshape(shape) % 5, []
            for fold in range(5):
                training, hidden = np.where(folds == fold, np.nan, table), np.where(folds == fold, table, np.nan)
                parfile = panel.write(training)
                fits: tuple[Any, ...] = (
                    fit(parfile, WITHOUT_LINES),
                    bwgr.fit("mrr_float", dosages, training),
                    fit(parfile, UNIVARIATE, WITHOUT_LINES),
                )
                found.append([correlation(each.breeding_values, hidden) for each in fits])
            print_row(name, *(f"{mean:.3f}" for mean in np.mean(found, axis=0)))


if __name__ == "__main__":
    main()
