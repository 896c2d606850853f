"""The time and memory of genpred mrr with its defaults, beside bWGR, at h2 = 0.5 and correlations of 0.4 to 0.6."""

from pathlib import Path

import click
import numpy as np

from benchmarks import bwgr
from benchmarks.command import breeding_values, timed
from benchmarks.trials import DENSE_SOY_SIZE, SOY_SIZE, Field, correlation, field, print_row
from genpred_cli.arrays import Floats
from genpred_cli.simulate.trial import grown_at_random, grown_once, simulate_trial, uniform_correlations

# Environments, the share of the lines in each (None: each line in one), and the size of a panel that is simulated.
CASES: dict[str, tuple[int, float | None, tuple[int, int] | None]] = {
    "once": (10, None, None),
    "10": (10, 0.9, None),
    "50": (50, 0.9, None),
    "400": (400, 0.9, None),
    "dense": (10, 0.9, DENSE_SOY_SIZE),
    "10000-lines": (10, 0.9, (10_000, 10_000)),
    "100000-lines": (10, 0.9, (100_000, 10_000)),
}
WITH_PEER = ("once", "10", "50")


def distance(found: Floats, converged: Floats) -> str:
    """The root mean square difference, relative to the values."""
    return f"{np.linalg.norm(found - converged) / np.linalg.norm(converged):.3%}"


def run_case(
    name: str, panel: Field, threads: tuple[int, ...], repeats: int, peers: tuple[str, ...], check: bool
) -> None:
    (environments, share, _), lines, rng = CASES[name], len(panel.lines), np.random.default_rng(1)
    grown = grown_once(lines, environments, rng) if share is None else grown_at_random(lines, environments, share, rng)
    truth = simulate_trial(panel.genotypes, uniform_correlations(environments, 0.4, 0.6, rng), 0.5, grown, rng)
    parfile, out, converged = panel.write(truth.records), panel.bed.with_name("results"), None
    if check:
        timed("mrr", parfile, out, max(threads), "solver.tolerance=1e-8")
        converged = breeding_values(out)[:, :environments]
    for count in threads:
        runs = [timed("mrr", parfile, out, count) for _ in range(repeats)]
        seconds, found = (
            np.median([run.summary["seconds"]["fit"] for run in runs]),
            breeding_values(out)[:, :environments],
        )
        left = "" if converged is None else distance(found, converged)
        figures = (
            f"{seconds:.2f}",
            runs[0].summary["iterations"],
            f"{correlation(found, truth.breeding_values):.4f}",
            left,
        )
        print_row(
            name, f"genpred, threads: {count}", *figures, f"{runs[-1].seconds:.1f} s, {runs[-1].gigabytes:.2f} GB"
        )
    converged = None  # bWGR's PEGS is compared with its mrr_float, which iterates the same estimator to the end
    for function in peers if name in WITH_PEER and bwgr.installed() else ():
        peer = bwgr.fit(function, panel.dosages(), truth.records)
        left = "" if converged is None else distance(peer.breeding_values, converged)
        accuracy, converged = correlation(peer.breeding_values, truth.breeding_values), peer.breeding_values
        print_row(name, f"bWGR `{function}`", f"{peer.seconds:.2f}", peer.iterations, f"{accuracy:.4f}", left, "")


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--soy", type=Path, help="Genotypes for the first four cases. Without them, a panel is simulated.")
@click.option("--threads", multiple=True, default=(2, 1), show_default=True)
@click.option("--repeats", default=3, show_default=True, help="Of genpred; the median counts.")
@click.option("--peer/--no-peer", default=True)
@click.option("--check", is_flag=True, help="Also fit to a tolerance of 1e-8, and give the distance from that.")
def main(
    names: tuple[str, ...], soy: Path | None, threads: tuple[int, ...], repeats: int, peer: bool, check: bool
) -> None:
    print_row("Case", "Program", "Fit, s", "Iterations", "Accuracy", "From converged", "Whole command", header=True)
    for name in names or CASES:
        size = CASES[name][2]
        with field(None if size else soy, size or SOY_SIZE) as panel:
            run_case(name, panel, threads, repeats, ("mrr_float", "PEGS") if peer else (), check)


if __name__ == "__main__":
    main()
