"""Trials in which only the best lines advance: mrr's default against THGS, with the truth beside them.

Targets of the default: a slope of 0.9 to 1.1, and a mean genetic correlation within 0.1 of the true one.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
import yaml

from benchmarks.calibration import _fit, _genpred, _table
from benchmarks.calibration_programmes import PROGRAMMES, Programme


def mean_correlation(variances: Path) -> float:
    genetic = np.array(yaml.safe_load(variances.read_text())["genetic"])
    correlations = genetic / np.sqrt(np.outer(np.diag(genetic), np.diag(genetic)))
    return float(correlations[np.triu_indices(len(genetic), 1)].mean())


def figures(programme: Programme, method: str, seed: int) -> list[float]:
    with TemporaryDirectory() as scratch:
        directory, (kind, *flags) = Path(scratch), programme.simulate.split()
        _genpred("simulate", kind, scratch, *flags, f"--seed={seed}")
        start = time.process_time()
        results = _fit(
            "mrr", directory / "params.yml", "results", "output.reliabilities=false", f"solver.method={method}"
        )
        seconds = time.process_time() - start
        both = _table(directory / "true_breeding_values.tsv").join(_table(results / "breeding_values.tsv"), on="id")
        true, predicted = both.select("yield", "yield_right").to_numpy().T
        correlations = map(mean_correlation, (directory / "true_variances.yml", results / "variances.yml"))
        return [np.polyfit(predicted, true, 1)[0], *correlations, np.corrcoef(true, predicted)[0, 1], seconds]


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(["two-stages", "three-stages"]))
@click.option("--seeds", default=20, type=click.IntRange(2), show_default=True)
@click.option("--method", "methods", multiple=True, default=("auto", "thgs"), show_default=True)
def main(names: tuple[str, ...], seeds: int, methods: tuple[str, ...]) -> None:
    print("| Programme | Method | Slope | Correlation: true | estimated | Accuracy | CPU s |" + "\n" + "|---" * 7 + "|")
    for programme in (one for one in PROGRAMMES if one.name in (names or ("two-stages", "three-stages"))):
        for method in methods:
            rows = np.array([figures(programme, method, seed) for seed in range(1, seeds + 1)])
            errors = rows.std(axis=0, ddof=1) / np.sqrt(seeds)
            cells = [f"{mean:.2f} ± {error:.2f}" for mean, error in zip(rows.mean(axis=0), errors, strict=True)]
            print(f"| {programme.name} | {method} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
