"""The memory that `genpred check` expects, beside the peak of the real run:  python -m benchmarks.memory [JOBS]

Both are resident memory. A run that compiled kernels is repeated.
"""

import re
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
import polars as pl
import yaml

from benchmarks.command import GENPRED, measured

_UNITS = {"MB": 1e6, "GB": 1e9, "TB": 1e12}


def simulated(arguments: str, directory: Path) -> None:
    kind, *options = arguments.split()
    subprocess.run([GENPRED, "simulate", kind, directory, "--quiet", *options], check=True)


def herd(directory: Path, animals: int, progeny: int, genotyped: int, levels: int = 1) -> None:
    """Ten generations, with so many `progeny` to a sire, and two crossed fixed classes of so many `levels`."""
    rng, each = np.random.default_rng(1), animals // 10
    ids, sires = np.arange(1, animals + 1), each // progeny
    before = ((ids - 1) // each - 1) * each + 1
    records = {
        "id": ids,
        "sire": np.where(before > 0, before + rng.integers(sires, size=animals), 0),
        "dam": np.where(before > 0, before + rng.integers(sires, each, size=animals), 0),
        "herd": rng.integers(levels, size=animals),
        "technician": rng.integers(levels, size=animals),
        "y": rng.normal(size=animals).round(3),
    }
    calls = {f"m{marker}": rng.binomial(2, 0.4, genotyped) for marker in range(200)}
    directory.mkdir(parents=True)
    pl.DataFrame(records).write_csv(directory / "animals.csv")
    pl.DataFrame({"id": ids[-genotyped:], **calls}).write_csv(directory / "calls.csv")
    params = {
        "data": "animals.csv",
        "pedigree": "animals.csv",
        "genotypes": "calls.csv",
        "model": {"traits": ["y"], "fixed": ["herd", "technician"] if levels > 1 else []},
        "variances": {"genetic": 0.3, "residual": 0.7},
    }
    (directory / "params.yml").write_text(yaml.safe_dump(params))


@dataclass(frozen=True)
class Job:
    engine: str
    make: Callable[[Path], None]
    settings: tuple[str, ...] = ()


def trial(options: str, *settings: str) -> Job:
    return Job("mrr", partial(simulated, f"trial {options}"), settings)


def population(options: str, *settings: str) -> Job:
    return Job("sssnp", partial(simulated, f"population {options}"), settings)


_REML = "solver.estimate=true"
JOBS = {
    "small-trial": trial(""),
    "100-environments": trial("--lines 5000 --markers 4000 --environments 100"),
    "30000-lines": trial("--lines 30000 --markers 20000 --environments 4"),
    "kernel": trial("--lines 3000 --markers 2000 --environments 3", "model.kernel=gaussian"),
    "exact-trial": trial("--lines 2000 --markers 3000 --environments 4", "output.reliabilities=exact"),
    "approximate-trial": trial("--lines 5000 --markers 4000 --environments 10", "output.reliabilities=approximate"),
    "small-herd": population("", _REML),
    "3-traits": population("--animals 300000 --genotyped 10000 --markers 5000 --traits 3"),
    "18000-sires": Job("sssnp", partial(herd, animals=200_000, progeny=10, genotyped=20_000)),
    "3000-sires": Job("sssnp", partial(herd, animals=35_000, progeny=10, genotyped=3_500)),
    "crossed": Job("sssnp", partial(herd, animals=60_000, progeny=200, genotyped=1_000, levels=5_000)),
    "exact-reml": population("--animals 20000 --genotyped 2500", _REML),
    "sampled-reml": population("--animals 30000 --genotyped 12000 --markers 500", _REML),
    "exact-herd": population("--animals 20000 --genotyped 1500 --traits 2", "output.reliabilities=exact"),
    "approximate-herd": population("--animals 60000 --genotyped 6000", "output.reliabilities=approximate"),
}


def without_compiling(*arguments: str) -> tuple[str, int]:
    said, peak = measured(*arguments)
    return measured(*arguments) if "Compiling" in said else (said, peak)


def row(name: str, directory: Path, threads: int) -> str:
    job, parfile = JOBS[name], directory / name / "params.yml"
    if not parfile.exists():
        job.make(parfile.parent)
    settings = (f"engine={job.engine}", *job.settings)
    arguments = [str(parfile), f"--threads={threads}", *(f"--set={setting}" for setting in settings)]
    _, peak = without_compiling(job.engine, *arguments, f"--out={parfile.parent / 'results'}")
    said, peak_of_check = without_compiling("check", *arguments)
    found = re.search(r"Memory: about ([\d,.]+) (\w+)", said)
    assert found is not None
    estimate = float(found[1].replace(",", "")) * _UNITS[found[2]]
    megabytes = " | ".join(f"{size / 1e6:,.0f}" for size in (peak_of_check, estimate, peak))
    return f"| {name} | `{job.engine}` | {megabytes} | {estimate / peak - 1:+.0%} |"


@click.command(help=__doc__)
@click.argument("jobs", nargs=-1, type=click.Choice(list(JOBS)))
@click.option("--dir", "directory", type=Path, help="Keep the simulated jobs here, for the next time.")
@click.option("--threads", default=2, show_default=True)
def main(jobs: tuple[str, ...], directory: Path | None, threads: int) -> None:
    print("| Job | Engine | Peak of `check`, MB | Its estimate | Peak of the run | Error |\n|---|---|---|---|---|---|")
    with TemporaryDirectory() as scratch:
        for name in jobs or JOBS:
            print(row(name, (directory or Path(scratch)) / "memory", threads), flush=True)


if __name__ == "__main__":
    main()
