"""The peer of mrr: the R package bWGR, if it is installed. Build it with full optimisation for a fair comparison."""

import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from genpred_cli.arrays import Floats

_SCRIPT = """
arguments <- commandArgs(TRUE); lines <- as.integer(arguments[2])
matrix_in <- function(file) matrix(readBin(file, "double", file.size(file) / 8), lines)
X <- matrix_in("X"); Y <- matrix_in("Y"); method <- getExportedValue("bWGR", arguments[1])
seconds <- system.time(fit <- method(Y, X))[["elapsed"]]
writeBin(c(seconds, max(fit$Its, fit$numit), X %*% fit$b), "fit")
"""


@dataclass(frozen=True)
class PeerFit:
    seconds: float  # of the call alone
    iterations: int
    breeding_values: Floats


@cache
def installed() -> bool:
    command = ["Rscript", "-e", "library(bWGR)"]
    found = shutil.which("Rscript") and subprocess.run(command, capture_output=True, check=False).returncode == 0
    if not found:
        print("bWGR is not installed, so its figures are missing.")
    return bool(found)


def fit(function: str, dosages: Floats, records: Floats) -> PeerFit:
    """With the function's defaults. Without bWGR, all is NaN."""
    if not installed():
        return PeerFit(np.nan, 0, np.full(records.shape, np.nan))
    with TemporaryDirectory() as name:
        dosages.T.tofile(Path(name, "X"))
        records.T.tofile(Path(name, "Y"))
        Path(name, "fit.R").write_text(_SCRIPT)
        subprocess.run(["Rscript", "fit.R", function, str(len(records))], cwd=name, check=True)
        numbers = np.fromfile(Path(name, "fit"))
    return PeerFit(numbers[0], int(numbers[1]), numbers[2:].reshape(records.shape[::-1]).T)
