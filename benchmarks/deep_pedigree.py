"""The whole command on pedigrees of one size and several depths:  python -m benchmarks.deep_pedigree"""

import resource
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import click
import numpy as np
import polars as pl

from benchmarks.command import timed

SHALLOW, DEEP = 4, 40
# Progeny per sire, and the number of earlier generations that parents come from.
DESIGNS = {"few sires": (250, 1), "many sires": (10, 1), "many sires, overlapping": (10, 4)}


def write_job(directory: Path, animals: int, generations: int, progeny: int, overlap: int) -> Path:
    """A closed population that mates at random. Every animal has a record."""
    rng, width = np.random.default_rng(1), animals // generations
    generation, sires = np.arange(animals) // width, max(1, width // progeny)
    columns = {"id": 1 + np.arange(animals)}
    for parent, places in (("sire", (0, sires)), ("dam", (sires, width))):
        born = np.maximum(generation - rng.integers(1, overlap + 1, animals), 0)
        columns[parent] = np.where(generation > 0, 1 + born * width + rng.integers(*places, animals), 0)
    directory.mkdir(parents=True, exist_ok=True)
    pl.DataFrame({**columns, "y": rng.normal(size=animals).round(3)}).write_csv(directory / "animals.csv")
    (directory / "params.yml").write_text(
        "data: animals.csv\npedigree: animals.csv\nmodel: {traits: [y]}\nvariances: {genetic: 0.3, residual: 0.7}\n"
    )
    return directory / "params.yml"


def measured(parfile: Path, threads: int) -> tuple[float, float, float]:
    """Seconds on the clock and of the processors, and GB."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    run = timed("sssnp", parfile, parfile.parent / "results", threads)
    return run.seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, run.gigabytes


@click.command(help=__doc__)
@click.option("--animals", default=200_000, show_default=True)
@click.option("--threads", default=2, show_default=True)
@click.option("--repeats", default=3, show_default=True)
def main(animals: int, threads: int, repeats: int) -> None:
    print(f"| | {SHALLOW} generations | {DEEP} generations | Ratio | In processor time | Peak memory |")
    print("|---|---|---|---|---|---|")
    with TemporaryDirectory() as scratch:
        measured(write_job(Path(scratch), animals, SHALLOW, 250, 1), threads)  # compiles
        for name, design in DESIGNS.items():
            figures = []
            for generations in (SHALLOW, DEEP):
                parfile = write_job(Path(scratch), animals, generations, *design)
                runs = [measured(parfile, threads) for _ in range(repeats)]
                figures.append([median(column) for column in zip(*runs, strict=True)])
            shallow, deep = figures
            cells = [f"{shallow[0]:.1f} s", f"{deep[0]:.1f} s", f"{deep[0] / shallow[0]:.1f}"]
            cells += [f"{deep[1]:.1f} s / {shallow[1]:.1f} s", f"{deep[2]:.2f} GB"]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
