"""Every command, with room for only a part of each file that it writes."""

import io
import os
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager

import polars as pl
import pytest

from genpred_cli.results.directory import replacing
from genpred_cli.results.tsv import write_tsv

ANIMAL_MODEL = """DATAFILE\ndata.txt\nTRAITS\n3\nFIELDS_PASSED TO OUTPUT\n\nWEIGHT(S)\n\nRESIDUAL_VARIANCE\n2
EFFECT\n2 cross alpha\nEFFECT\n1 cross alpha\nRANDOM\nanimal\nFILE\nped.txt\n(CO)VARIANCES\n1
"""


@contextmanager
def room_for(size):
    """Bytes in any one file. Python ignores the signal of this limit, so writes fail as on a full disk."""
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def folder(genpred, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    genpred("simulate", "trial", "demo", "--lines", 40, "--markers", 30)
    genpred("mrr", "demo/params.yml", "--out", "fit", code=None)
    (tmp_path / "ped.txt").write_text("a 0 0\nb 0 0\nc a b\nd a b\n")
    (tmp_path / "data.txt").write_text("a x 1\nb x 3\nc y 2\nd y 5\n")
    (tmp_path / "renum.par").write_text(ANIMAL_MODEL)
    return tmp_path


@pytest.mark.parametrize(
    "command",
    [
        "simulate trial out --lines 40 --markers 30",
        "simulate population out --animals 200 --genotyped 20 --markers 8",
        "mrr demo/params.yml --out out",
        "validate demo/params.yml --out out --set validation.folds=2",
        "predict fit demo/lines.bed --out out.tsv",
        "convert demo/lines.bed out.bed",
        "blupf90 renum.par --out out",
    ],
)
def test_a_file_cut_short_is_a_failure_that_leaves_the_earlier_files(genpred, folder, command):
    def files():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    inputs = files()
    genpred(*command.split())
    whole = files()
    sizes = sorted(len(whole[path]) for path in whole.keys() - inputs.keys())
    for size in (sizes[0] // 2, sizes[-1] * 3 // 4):
        with room_for(size):
            failed = genpred(*command.split(), code=1)
        assert "Error: File too large" in failed.stderr and "bug" not in failed.stderr
        assert files() == whole


@pytest.mark.parametrize("command", ["predict fit demo/lines.bed", "blupf90 renum.par --to-yaml", "--help"])
def test_unbuffered_standard_output_cut_short_is_a_failure(folder, command):
    program = "from resource import *; setrlimit(RLIMIT_FSIZE, (50, 50)); from genpred_cli.cli.main import main; main()"
    with (folder / "stdout").open("wb") as file:
        arguments = [sys.executable, "-uBc", program, *command.split()]
        run = subprocess.run(arguments, stdout=file, stderr=subprocess.PIPE, text=True)
    assert run.returncode == 1 and "Error: File too large" in run.stderr


def test_a_table_reaches_a_file_that_takes_little_at_a_time():
    class Slow(io.BytesIO):
        def write(self, data):
            return super().write(data[:3])

    write_tsv(file := Slow(), pl.DataFrame({"id": ["abcdefg", "h"]}))
    assert file.getvalue() == b"id\nabcdefg\nh\n"


def test_a_named_pipe_that_closes_early_is_a_failure(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    with pytest.raises(OSError, match="closed before") as caught:  # noqa: SIM117
        with replacing(tmp_path / "pipe") as path, path.open("wb") as file:
            os.close(reader)
            file.write(b"row")
    assert not isinstance(caught.value, BrokenPipeError)
