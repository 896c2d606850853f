import errno
import json
import os
import subprocess
import sys

import pytest

from genpred_cli.errors import InputError
from genpred_cli.results.directory import claimed, replacing

OLD = {"a.tsv": "old a", "stale.tsv": "old s"}
NEW = {"a.tsv": "new a", "b.tsv": "new b"}

# Publishes NEW in each directory, and kills itself at the file operation whose number is the directory's name.
KILLED = """
import os, signal, sys
from pathlib import Path
from tests.results.test_directory import NEW, write

for directory in map(Path, sys.argv[1:]):
    if os.fork() == 0:
        left = [int(directory.name)]
        def count(event, _):
            if event == "open" or event.startswith("os."):
                left[0] -= 1
                if left[0] == -1:
                    signal.raise_signal(signal.SIGKILL)
        sys.addaudithook(count)
        write(directory, NEW)
        os._exit(0)
    print(os.wait()[1])
"""


def write(path, files):
    with claimed(path, [*files, "summary.json"]) as directory:
        for name, text in files.items():
            (directory.staging / name).write_text(text)
        sizes = {name: len(text) for name, text in files.items()} | {"summary.json": None}
        (directory.staging / "summary.json").write_text(json.dumps({"files": sizes}))
        directory.publish()


def readable(path):
    """The tables that a reader finds, which must be those that the summary lists."""
    files = {file.name: file.read_text() for file in path.glob("*.tsv") if file.exists()}
    listed = json.loads((path / "summary.json").read_text())["files"]
    assert set(listed) - {"summary.json"} == set(files) - {"mine.tsv"}
    return files


def tidy(path):
    return not any(file.name.startswith(".") or file.is_symlink() for file in path.iterdir())


def test_stale_files_go_and_the_users_stay(tmp_path):
    write(tmp_path, OLD)
    (tmp_path / "mine.tsv").write_text("mine")
    write(tmp_path, NEW)
    assert readable(tmp_path) == NEW | {"mine.tsv": "mine"}
    assert tidy(tmp_path)


def test_a_stale_name_that_the_user_has_taken_over_stays(tmp_path):
    write(tmp_path, OLD)
    (tmp_path / "stale.tsv").write_text("my own table")
    write(tmp_path, NEW)
    assert (tmp_path / "stale.tsv").read_text() == "my own table"


@pytest.mark.parametrize("name", ["b.tsv", "summary.json"])
def test_a_users_file_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=name):
        write(tmp_path, NEW)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "{}")]


def test_a_summary_cannot_point_outside_its_directory(tmp_path):
    (tmp_path / "mine").write_text("mine")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/summary.json").write_text(json.dumps({"files": {"summary.json": None, "../mine": None}}))
    write(tmp_path / "out", NEW)
    assert (tmp_path / "mine").read_text() == "mine"


def test_a_failed_run_leaves_no_trace(tmp_path):
    with pytest.raises(ZeroDivisionError), claimed(tmp_path / "new/deep", ["a.tsv"]) as directory:
        (directory.staging / "a.tsv").write_text("half")
        raise ZeroDivisionError
    assert not list(tmp_path.iterdir())


def test_a_second_run_is_refused_and_harms_nothing(tmp_path):
    with claimed(tmp_path, []) as directory:
        with pytest.raises(InputError, match="Another genpred run"):
            write(tmp_path, NEW)
        assert directory.staging.is_dir()
    write(tmp_path, NEW)


def test_a_kill_at_any_step_leaves_one_whole_run(tmp_path, pytestconfig):
    directories = [tmp_path / str(step) for step in range(70)]
    for directory in directories:
        write(directory, OLD)
    command = [sys.executable, "-c", KILLED, *directories]
    statuses = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, check=True).stdout.split()
    assert (statuses[0], statuses[-1]) == (b"9", b"0")  # so every step has been tried
    found = [readable(directory) for directory in directories]
    assert found == [OLD] * found.count(OLD) + [NEW] * found.count(NEW)
    for directory, files in zip(directories, found, strict=True):
        with claimed(directory, []):
            pass
        assert readable(directory) == files
        assert tidy(directory)


@pytest.mark.parametrize("step", range(6))
def test_a_full_disk_while_publishing(tmp_path, monkeypatch, step):
    write(tmp_path, OLD)
    calls, symlink = iter(range(100)), os.symlink

    def filling(*arguments, **options):
        if next(calls) >= step:
            raise OSError(errno.ENOSPC, "No space left on device")
        symlink(*arguments, **options)

    monkeypatch.setattr(os, "symlink", filling)
    with pytest.raises(OSError, match="No space"):
        write(tmp_path, NEW)
    assert readable(tmp_path) == OLD
    assert tidy(tmp_path)


def test_a_file_system_without_links_or_locks(tmp_path, monkeypatch):
    def unsupported(*_, **__):
        raise OSError(errno.EOPNOTSUPP, "Operation not supported")

    for function in ("os.symlink", "os.link", "fcntl.flock"):
        monkeypatch.setattr(function, unsupported)
    write(tmp_path, OLD)
    with claimed(tmp_path, []), pytest.raises(InputError, match="Another genpred run"):
        write(tmp_path, NEW)
    write(tmp_path, NEW)
    assert readable(tmp_path) == NEW
    assert tidy(tmp_path)


def test_a_single_file_is_whole_or_unchanged(tmp_path):
    path = tmp_path / "values.tsv"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(path) as temporary:
        temporary.write_text("half")
        raise ZeroDivisionError
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
