"""Fit the defaults to simulated programmes, all or the named ones, and compare what is stated with the truth.

It knows genpred only by its commands and files. docs/calibration.md has the method. The exit code is 1 if a row is
off and its warning does not fire.
"""

import io
import json
import sys
from contextlib import redirect_stderr
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
import polars as pl
import yaml

from benchmarks.calibration_programmes import PROGRAMMES, WARNINGS, Programme
from genpred_cli.cli.main import run

TOLERANCES = {"heritability": 0.05, "slope": 0.1, "reliability": 0.05, "trend": 0.1}
ERRORS = 2  # A figure is off where it misses by more than its tolerance, and by more than so many standard errors.
RELIABLY = 0.8  # the share of seeds on which the warning of a row that is off must fire
STEEPEST = 10  # slope of one seed. With a genetic variance of zero it has no bound.
HEADER = (
    "| Programme | h2: true | estimated | Slope | Reliability: stated | real | r2 | Trend | Off | Warned |\n"
    "|---|---|---|---|---|---|---|---|---|---|"
)


@dataclass(frozen=True)
class Measured:
    """One seed."""

    true_heritability: float
    heritability: float
    slope: float  # of true on predicted values
    stated: float  # the mean reliability
    real: float  # 1 - mean squared error / true prior variance
    squared_correlation: float
    trend: float  # the estimated gain as a share of the true one; NaN without selection
    warnings: tuple[str, ...]  # keys of WARNINGS

    @property
    def misses(self) -> dict[str, float]:
        return {
            "heritability": self.heritability - self.true_heritability,
            "slope": self.slope - 1,
            "reliability": self.stated - self.real,
            "trend": self.trend - 1,
        }


def measure(programme: Programme, seed: int, directory: Path) -> Measured:
    kind, *flags = programme.simulate.split()
    _genpred("simulate", kind, str(directory), *flags, f"--seed={seed}")
    parfile = directory / "params.yml"
    job = yaml.safe_load(parfile.read_text())
    trait = job["model"]["traits"][0]
    engine = programme.engine or job["engine"]
    results = _fit(engine, parfile, "results", "output.reliabilities=true", *programme.settings)
    estimates = _table(results / "breeding_values.tsv").select("id", predicted=trait, stated=f"{trait}.reliability")
    values = _table(directory / "true_breeding_values.tsv").select("id", true=trait).join(estimates, on="id")
    responses, variances = _true_variances(directory, trait)
    prior = variances["genetic"].mean()  # of the mean over the environments
    trend = np.nan
    level_error = 0.0
    if kind == "population":
        # A PEV includes the error of the whole year's level, at known variances. What estimating them adds to that
        # error shows in the trend.
        given = f"variances={directory / 'true_variances.yml'}"
        known = _fit(engine, parfile, "known", "output.reliabilities=false", *programme.settings, given)
        values = values.join(_table(known / "breeding_values.tsv").select("id", known=trait), on="id")
        values = values.join(_table(results / "pedigree.tsv").select("id", "inbreeding"), on="id")
        years = pl.read_csv(directory / "pedigree.csv", columns=["animal", "year"])
        values = values.join(years, left_on="id", right_on="animal")
        means = values.drop("id").group_by("year").mean().sort("year")
        first, last = means.row(0, named=True), means.row(-1, named=True)
        values = values.filter(year=last["year"])
        prior *= 1 + last["inbreeding"]
        level_error = (last["known"] - first["known"]) - (last["true"] - first["true"])
        if "--selection random" not in programme.simulate:
            trend = (last["predicted"] - first["predicted"]) / (last["true"] - first["true"])

    true, predicted, stated = values.select("true", "predicted", "stated").to_numpy().T
    covariance = np.cov(true, predicted)
    parameters = _table(results / "genetic_parameters.tsv")
    heritabilities = parameters.filter(
        pl.col("parameter") == "heritability", pl.col("trait").is_in([trait, *responses])
    )
    of_layout = pl.col("parameter").str.contains(r"^(block|spatial\..*)_share$")  # which the true variances lack
    layout = dict(parameters.filter(of_layout).group_by("trait").agg(pl.sum("estimate")).iter_rows())
    warnings = " ".join(json.loads((results / "summary.json").read_text())["warnings"])
    return Measured(
        true_heritability=np.mean(np.diag(variances["genetic"]) / np.diag(sum(variances.values()))),
        heritability=np.mean(
            [h2 / (1 - layout.get(name, 0)) for name, h2 in heritabilities["trait", "estimate"].rows()]
        ),
        slope=min(covariance[0, 1] / covariance[1, 1], STEEPEST),
        stated=stated.mean(),
        real=1 - (np.var(true - predicted) + level_error**2) / prior,
        squared_correlation=covariance[0, 1] ** 2 / covariance.diagonal().prod(),
        trend=trend,
        warnings=tuple(name for name, words in WARNINGS.items() if words in warnings),
    )


def off(seeds: list[Measured]) -> list[str]:
    """The figures that miss."""
    misses = {name: _mean_and_error([seed.misses[name] for seed in seeds]) for name in TOLERANCES}
    return [name for name, (mean, error) in misses.items() if abs(mean) > max(TOLERANCES[name], ERRORS * error)]


def silently_off(programme: Programme, seeds: list[Measured]) -> bool:
    return bool(off(seeds)) and sum(programme.warning in seed.warnings for seed in seeds) < RELIABLY * len(seeds)


def row(programme: Programme, seeds: list[Measured]) -> str:
    def figure(name: str, with_error: bool = True) -> str:
        mean, error = _mean_and_error([getattr(seed, name) for seed in seeds])
        return "" if np.isnan(mean) else f"{mean:.2f} ± {error:.2f}" if with_error else f"{mean:.2f}"

    fired = {name: sum(name in seed.warnings for seed in seeds) for name in WARNINGS}
    cells = [
        programme.name,
        figure("true_heritability", with_error=False),
        *map(figure, ("heritability", "slope", "stated", "real")),
        figure("squared_correlation", with_error=False),
        figure("trend"),
        ", ".join(off(seeds)),
        ", ".join(
            f"{name} {count}/{len(seeds)}" for name, count in fired.items() if count or name == programme.warning
        ),
    ]
    return f"| {' | '.join(cells)} |"


def _fit(engine: str, parfile: Path, name: str, *settings: str) -> Path:
    results = parfile.with_name(name)
    options = (f"--set={setting}" for setting in ("engine=", "output.report=false", *settings))
    _genpred(engine, str(parfile), f"--out={results}", "--threads=1", *options)
    return results


def _genpred(*arguments: str) -> None:
    with redirect_stderr(io.StringIO()) as messages:
        code = run([*arguments, "--quiet"])
    if code:
        raise click.ClickException(f"genpred {' '.join(arguments)} ended with {code}:\n{messages.getvalue()}")


def _table(path: Path) -> pl.DataFrame:
    return pl.read_csv(path, separator="\t", null_values="NA", infer_schema_length=None)


def _true_variances(directory: Path, trait: str) -> tuple[list[str], dict[str, np.ndarray]]:
    """The responses of one trait, and each effect's covariances among them."""
    tree = yaml.safe_load((directory / "true_variances.yml").read_text())
    responses = np.array(tree.pop("responses"))
    del tree["format_version"]
    chosen = np.array([name.partition("@")[0] == trait for name in responses])
    return responses[chosen].tolist(), {name: np.array(rows)[np.ix_(chosen, chosen)] for name, rows in tree.items()}


def _mean_and_error(values: list[float]) -> tuple[float, float]:
    return float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values)))


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice([programme.name for programme in PROGRAMMES]))
@click.option("--seeds", default=10, type=click.IntRange(2), show_default=True)
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="For every fit, in place of a default.")
def main(names: tuple[str, ...], seeds: int, settings: tuple[str, ...]) -> None:
    print(HEADER)
    silent = []
    for programme in PROGRAMMES:
        if names and programme.name not in names:
            continue
        job = replace(programme, settings=programme.settings + settings)
        with TemporaryDirectory() as scratch:
            measured = [measure(job, seed, Path(scratch)) for seed in range(1, seeds + 1)]
        print(row(programme, measured), flush=True)
        if silently_off(programme, measured):
            silent.append(programme.name)
    if silent:
        sys.exit(f"Off without a warning: {', '.join(silent)}.")


if __name__ == "__main__":
    main()
