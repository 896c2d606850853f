"""Validation's statistics beside those against records less their true fixed effects, on simulated trials."""

import json
from contextlib import redirect_stderr
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
import polars as pl

from genpred_cli.arrays import Ints
from genpred_cli.cli.main import run

_LINES, _MARKERS, _PARENTS, _FAMILIES = 500, 200, 20, 25
_LINKED = 10  # markers that are inherited together
_HERITABILITY = 0.3


@dataclass(frozen=True)
class Case:
    size: float  # records per level
    effect: float = 1.0  # the standard deviation of the levels' effects
    fixed: str = "[group]"
    plan: str = "{scheme: individuals}"


CASES = {
    "None": Case(2.5, effect=0, fixed="[]"),
    "Without effect, 2.5 records a level": Case(2.5, effect=0),
    "1.5 records a level": Case(1.5),
    "3": Case(3),
    "50": Case(50),
    "3, forward into new levels": Case(3, plan="{scheme: forward, column: late, from: 1}"),
}


def inbred_families(rng: np.random.Generator) -> Ints:
    parents = rng.binomial(1, rng.uniform(0.2, 0.8, _MARKERS), (_PARENTS, _MARKERS))
    crosses = np.repeat(rng.integers(_PARENTS, size=(_FAMILIES, 2)), _LINES // _FAMILIES, axis=0)
    from_first = np.repeat(rng.integers(2, size=(_LINES, _MARKERS // _LINKED)), _LINKED, axis=1)
    return 2 * np.where(from_first, parents[crosses[:, 0]], parents[crosses[:, 1]])


def replicate(case: Case, seed: int, directory: Path) -> list[float]:
    """All cases of a seed have the same lines and errors."""
    rng = np.random.default_rng(seed)
    calls = inbred_families(rng)
    genetic = calls @ rng.normal(size=_MARKERS)
    genetic *= np.sqrt(_HERITABILITY) / genetic.std()
    clean = genetic + rng.normal(0, np.sqrt(1 - _HERITABILITY), _LINES)
    effects = case.effect * rng.normal(size=_LINES)
    group = rng.integers(int(_LINES / case.size), size=_LINES)
    ids = [f"L{line}" for line in range(_LINES)]
    records = pl.DataFrame({"id": ids, "y": clean + effects[group], "group": group, "late": 1 * (group % 4 == 0)})
    records.write_csv(directory / "records.csv")
    pl.DataFrame({"id": ids, **{f"m{k}": column for k, column in enumerate(calls.T)}}).write_csv(directory / "g.csv")
    (directory / "job.yml").write_text(
        f"data: records.csv\ngenotypes: g.csv\nmodel: {{traits: [y], fixed: {case.fixed}}}\n"
        f"validation: {case.plan}\noutput: {{report: false}}\n"
    )
    with redirect_stderr(StringIO()) as messages:
        code = run(["validate", str(directory / "job.yml"), "--threads=1", "--quiet"])
    if code:
        raise click.ClickException(messages.getvalue())
    out = directory / "job_results/validation"
    reported = json.loads((out / "summary.json").read_text())["validation"]["y"]
    predictions = pl.read_csv(out / "predictions.tsv", separator="\t", null_values="NA")
    folds = predictions.join(records.with_columns(clean=clean, genetic=genetic), on="id").group_by("fold")
    true = folds.agg(
        ability=pl.corr("clean", "predicted"),
        slope=pl.cov("clean", "predicted") / pl.var("predicted"),
        accuracy=pl.corr("genetic", "predicted"),
    )
    ability, slope, accuracy = true.drop("fold").mean().row(0)
    return [reported["predictive_ability"], ability, reported["slope"], slope, accuracy]


@click.command(help=__doc__)
@click.option("--seeds", default=10)
def main(seeds: int) -> None:
    print("| Fixed class | Predictive ability | True effects | Slope | True effects | Accuracy | SD of the error |")
    with TemporaryDirectory() as directory:
        for name, case in CASES.items():
            figures = np.array([replicate(case, seed, Path(directory)) for seed in range(seeds)])
            cells = [*figures.mean(axis=0), np.std(figures[:, 0] - figures[:, 1])]
            print(f"| {name} | {' | '.join(f'{cell:.2f}' for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main()
