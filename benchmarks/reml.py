"""The time of REML on each route, and how far sampled traces move the estimates."""

import time
from pathlib import Path

import click
import numpy as np

from benchmarks.sssnp_speed import POPULATIONS, loaded, simulated
from genpred_cli.dataset.model import build_model
from genpred_cli.findings import Findings
from genpred_cli.machine.heap import recycled_memory
from genpred_cli.machine.threads import set_threads
from genpred_cli.sssnp.problem import Problem
from genpred_cli.sssnp.reml.estimate import Estimates, Options, estimate


def timed(problem: Problem, options: Options) -> Estimates:
    start = time.perf_counter()
    estimates = estimate(problem, {}, options)
    seconds, state = time.perf_counter() - start, "converged" if estimates.converged else "NOT CONVERGED"
    print(f"{estimates.route}: {state} in {len(estimates.path)} iterations, {seconds:.1f} s", flush=True)
    for name, matrix in estimates.matrices.items():
        pairs = zip(np.diag(matrix.values), np.diag(matrix.errors), strict=True)
        print(f"  {name}: " + ", ".join(f"{value:.5g} ({error:.2g})" for value, error in pairs), flush=True)
    return estimates


@click.command(
    help=__doc__ + " JOB is a parameter file, or the name of a simulated population: " + ", ".join(POPULATIONS)
)
@click.argument("job")
@click.option("--dir", "directory", type=Path, default="populations", help="Where populations are kept between runs.")
@click.option("--set", "settings", multiple=True, help="As for genpred.")
@click.option("--route", type=click.Choice(["sparse", "dense", "eigenvectors", "monte carlo"]), help="Else automatic.")
@click.option("--seeds", default=0, help="Then compare this many Monte Carlo runs with that fit.")
@click.option("--threads", default=2, show_default=True)
@recycled_memory()
def main(job: str, directory: Path, settings: tuple[str, ...], route: str | None, seeds: int, threads: int) -> None:
    set_threads(threads)
    params, dataset = loaded(simulated(directory, job) if job in POPULATIONS else Path(job), *settings)
    problem = Problem(build_model(params, dataset, Findings()))
    first = timed(problem, Options(route=route))
    for seed in range(1, seeds + 1):
        sampled = timed(problem, Options(seed=seed, route="monte carlo")).variances
        gaps = [((sampled[name] - own.values) / own.errors)[own.free] for name, own in first.matrices.items()]
        print(f"  largest difference: {np.nanmax(abs(np.concatenate(gaps))):.3f} standard errors", flush=True)


if __name__ == "__main__":
    main()
