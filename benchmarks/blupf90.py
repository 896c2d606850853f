"""What translating costs: a renumf90 job, and the same job through --to-yaml and `genpred sssnp`.

python -m benchmarks.blupf90 [ANIMALS]

Ten generations with 500 sires each, one record per animal, a herd for every 50 and a covariate.
Both runs solve to 1e-10.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from genpred_cli.arrays import Ints

_JOB = (
    *("DATAFILE", "records", "TRAITS", "4", "RESIDUAL_VARIANCE", "0.7", "EFFECT", "2 cross alpha", "EFFECT", "3 cov"),
    *("EFFECT", "1 cross alpha", "RANDOM", "animal", "FILE", "pedigree", "INBREEDING", "pedigree"),
    *("(CO)VARIANCES", "0.3"),
)


def write_job(directory: Path, animals: int) -> None:
    rng, size = np.random.default_rng(1), animals // 10
    animal = np.arange(1, 10 * size + 1)
    before, sires = (animal - 1) // size * size - size, min(500, size // 2)
    sire = np.where(before < 0, 0, before + 1 + rng.integers(sires, size=len(animal)))
    dam = np.where(before < 0, 0, before + 1 + rng.integers(sires, size, size=len(animal)))

    def ids(numbers: Ints) -> pl.Series:
        return ("US" + pl.Series(numbers).cast(pl.String).str.zfill(10)).set(pl.Series(numbers == 0), "0")

    herd, (age, value) = 1 + rng.integers(size // 5, size=len(animal)), rng.normal(10, 1, (2, len(animal))).round(3)
    files = {"pedigree": [ids(animal), ids(sire), ids(dam)], "records": [ids(animal), herd, age, value]}
    for name, columns in files.items():
        table = pl.DataFrame({str(k): column for k, column in enumerate(columns)})
        table.write_csv(directory / name, separator=" ", include_header=False)
    (directory / "renum.par").write_text("\n".join(_JOB))


def main() -> None:
    command = [str(Path(sys.executable).with_name("genpred"))]
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)

        def run(*arguments: str) -> bytes:
            return subprocess.run([*command, *arguments], cwd=directory, check=True, capture_output=True).stdout

        for animals in (1000, int(sys.argv[1]) if sys.argv[1:] else 1_000_000):  # the first compiles
            write_job(directory, animals)
            (directory / "job.yml").write_bytes(run("blupf90", "renum.par", "--to-yaml"))
            (directory / "renadd03.ped").unlink(missing_ok=True)
            run("blupf90", "renum.par")
            run("sssnp", "job.yml", "--set", "output.reliabilities=false")
        for title, results in (("blupf90", "renum_results"), ("sssnp", "job_results")):
            seconds = json.loads((directory / results / "summary.json").read_text())["seconds"]
            print(f"{title:8}", "  ".join(f"{stage} {time:.1f} s" for stage, time in seconds.items()))


if __name__ == "__main__":
    main()
