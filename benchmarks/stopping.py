"""How long a job is silent, and how long it takes to stop:  python -m benchmarks.stopping [JOBS]

Each job runs once to its end, and then again and again with SIGTERM at evenly spaced moments.
"""

import os
import signal
import subprocess
import time
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from benchmarks.command import GENPRED
from benchmarks.deep_pedigree import write_job

_HERD = "simulate population herd --animals 30000 --genotyped 6000 --markers 3000"
_TRIAL = "simulate trial trial --lines 3500 --markers 3000 --environments 3"
# The command that makes each job's input, and the job.
JOBS = {
    "deep": ("", "sssnp deep/params.yml --out out"),
    "million": ("", "sssnp million/params.yml --out out"),
    "dense": (_HERD, "sssnp herd/params.yml --out out --set solver.mme=1"),
    "reml": (_HERD, "sssnp herd/params.yml --out out --set variances= --set output.reliabilities=true"),
    "eigenvectors": (_TRIAL, "mrr trial/params.yml --out out --set model.kernel=gaussian"),
    "first-run": (_TRIAL, "mrr trial/params.yml --out out"),
    "simulate": ("", "simulate population out --animals 200000 --genotyped 15000 --markers 20000"),
}
_PEDIGREES = {"deep": (200_000, 40, 10, 1), "million": (1_000_000, 10, 50, 3)}


def started(name: str, directory: Path, threads: int) -> subprocess.Popen[str]:
    environment = dict(os.environ)
    if name == "first-run":
        environment["NUMBA_CACHE_DIR"] = str(directory / f"cache-{time.time_ns()}")
    command = [GENPRED, *JOBS[name][1].split(), f"--threads={threads}"]
    return subprocess.Popen(command, cwd=directory, env=environment, stderr=subprocess.PIPE, text=True)


def files(directory: Path) -> dict[str, int]:
    return {file.name: file.stat().st_mtime_ns for file in directory.iterdir() if file.name != ".genpred.checkpoint"}


def whole(name: str, directory: Path, threads: int) -> tuple[float, float]:
    """The seconds of the run, and of its longest silence."""
    moments, lines = [time.perf_counter()], []
    with started(name, directory, threads) as run:
        for line in run.stderr or ():
            moments.append(time.perf_counter())
            lines.append(line)
    if run.returncode:
        raise click.ClickException("".join(lines))
    click.echo("".join(lines), err=True)
    return moments[-1] - moments[0], max(later - earlier for earlier, later in pairwise(moments))


def stopped(name: str, directory: Path, threads: int, moment: float) -> float | None:
    """The seconds from the signal to the exit. None if the run was already putting its results in place."""
    before = files(directory / "out")
    with started(name, directory, threads) as run:
        time.sleep(moment)
        sent = time.perf_counter()
        run.send_signal(signal.SIGTERM)
        said = run.communicate()[1]
    delay = time.perf_counter() - sent
    if run.returncode == 0:
        return None
    if run.returncode != 128 + signal.SIGTERM or files(directory / "out") != before:
        raise click.ClickException(f"{name} at {moment:.1f} s: exit {run.returncode}, or files changed.\n{said}")
    return delay


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(JOBS)))
@click.option("--moments", default=20, show_default=True)
@click.option("--threads", default=2, show_default=True)
def main(names: tuple[str, ...], moments: int, threads: int) -> None:
    print("| Job | Whole run | Longest silence | Stops | Slowest stop |\n|---|---|---|---|---|")
    for name in names or JOBS:
        with TemporaryDirectory() as scratch:
            directory = Path(scratch)
            if name in _PEDIGREES:
                write_job(directory / name, *_PEDIGREES[name])
            elif JOBS[name][0]:
                subprocess.run([GENPRED, *JOBS[name][0].split(), "--quiet"], cwd=directory, check=True)
            seconds, silence = whole(name, directory, threads)
            found = [stopped(name, directory, threads, seconds * (k + 1) / (moments + 1)) for k in range(moments)]
        delays = [delay for delay in found if delay is not None]
        cells = f"{seconds:.0f} s | {silence:.1f} s | {len(delays)} | {max(delays, default=0):.2f} s"
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
