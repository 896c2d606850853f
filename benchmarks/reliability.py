"""Approximate reliabilities against exact ones, and their time against that of the fit without them."""

import time
from pathlib import Path

import click
import numpy as np
import polars as pl

from benchmarks.reliability_models import MODELS
from benchmarks.sssnp_speed import POPULATIONS, loaded, simulated
from genpred_cli.arrays import Floats, Ints
from genpred_cli.dataset.model import build_model
from genpred_cli.findings import Findings
from genpred_cli.fitting.sssnp import run as sssnp
from genpred_cli.linalg.blocks import dots
from genpred_cli.machine.heap import recycled_memory
from genpred_cli.machine.threads import set_threads
from genpred_cli.pedigree.imputation import embed
from genpred_cli.progress import SILENT
from genpred_cli.sssnp.equations import Equations
from genpred_cli.sssnp.explicit import Explicit
from genpred_cli.sssnp.problem import Problem
from genpred_cli.sssnp.reliability.approximate import approximate_reliabilities
from genpred_cli.sssnp.reliability.exact import error_variances, exact_reliabilities
from genpred_cli.sssnp.solution import iterate
from genpred_cli.sssnp.systems import RecordSystem


def in_small_herds(parfile: Path) -> tuple[str, str]:
    """The settings that cut each herd-year of a simulated population into 17, of three cows on average."""
    records, file = pl.read_csv(parfile.with_name("records.csv")), parfile.with_name("small_herds.csv")
    records.with_columns(part=np.random.default_rng(1).integers(17, size=len(records))).write_csv(file)
    return f"data.file={file}", "model.fixed=[{class: [herd, year, part]}]"


def solved_for(equations: Equations, individuals: Ints) -> Floats:
    """Exact reliabilities of the first coefficient, by one solve each:  Var(u^) = c'P c,  with c = Cov(y, u)."""
    effect, system = equations.problem.effects[0], RecordSystem(equations)
    genetic, results = equations.loadings[0] @ equations.loadings[0][0], []
    for own in np.array_split(individuals, -(-len(individuals) // 8)):
        related = effect.structure.covariance(embed(np.eye(len(own)), own, effect.structure.size))
        observations = effect.to_observations(np.kron(related, genetic[:, None]))
        explained = dots(equations.right_sides(observations), iterate(system, observations, 1e-4).solution)
        results.append(explained / genetic[0] / related[own].diagonal())
    return np.concatenate(results)[:, None]


def compare(label: str, exact: Floats, found: Floats) -> None:
    for wanted, column in zip(exact.T, found.T, strict=True):
        errors = column - wanted
        print(
            f"{len(column):,} {label}: mean {wanted.mean():.3f}, correlation {np.corrcoef(wanted, column)[0, 1]:.4f}, "
            f"mean absolute error {abs(errors).mean():.4f}, bias {errors.mean():+.4f}, "
            f"largest {abs(errors).max():.2f}",
            flush=True,
        )


@click.command(
    help=f"{__doc__} A job is a parameter file, a simulated population ({', '.join(POPULATIONS)}), "
    f"a model of simulated herds ({', '.join(MODELS)}), or `models` for all of those."
)
@click.argument("jobs", nargs=-1, required=True)
@click.option("--dir", "directory", type=Path, default="populations", help="Where populations are kept between runs.")
@click.option("--set", "settings", multiple=True, help="As for genpred.")
@click.option("--small-herds", is_flag=True, help="Three cows to a herd-year.")
@click.option(
    "--sample", type=int, help="Check this many individuals of each kind by solving, in place of the inverse."
)
@click.option("--threads", default=2, show_default=True)
@recycled_memory()
def main(
    jobs: tuple[str, ...],
    directory: Path,
    settings: tuple[str, ...],
    small_herds: bool,
    sample: int | None,
    threads: int,
) -> None:
    set_threads(threads)
    for job in MODELS if jobs == ("models",) else jobs:
        print(job)
        if job in MODELS:
            parfile = MODELS[job].write(directory / job)
        else:
            parfile = simulated(directory, job) if job in POPULATIONS else Path(job)
        measure(parfile, (*settings, *(in_small_herds(parfile) if small_herds else ())), sample)


def measure(parfile: Path, settings: tuple[str, ...], sample: int | None) -> None:
    params, dataset = loaded(parfile, *settings)
    start = time.perf_counter()
    model = build_model(params, dataset, Findings())
    variances = sssnp.fit(params, dataset, model, Findings(), SILENT).variances
    solve = time.perf_counter() - start
    equations = Equations(Problem(model), variances)
    start = time.perf_counter()
    found = approximate_reliabilities(equations, variances["residual"])
    seconds = time.perf_counter() - start
    print(f"fit {solve:.1f} s; approximate {seconds:.1f} s, {seconds / solve:.1f} times as long", flush=True)
    genotyped = np.isin(np.arange(len(found)), dataset.genotyped.individual if dataset.genotyped else [])
    kinds = {"genotyped": np.flatnonzero(genotyped), "not genotyped": np.flatnonzero(~genotyped)}
    if sample is None:
        start, explicit = time.perf_counter(), Explicit(equations.problem, equations.blocks)
        exact = exact_reliabilities(explicit, error_variances(explicit, equations), variances["genetic"])
        print(f"exact {time.perf_counter() - start:.1f} s")
    for label, members in kinds.items():
        if len(members) and sample is None:
            compare(label, exact[members], found[members])
        elif len(members) and sample:
            chosen = np.random.default_rng(1).permutation(members)[:sample]
            compare(label, solved_for(equations, chosen), found[chosen, :1])


if __name__ == "__main__":
    main()
