"""A results directory that changes all at once or not at all, and leaves the user's own files in it alone.

New files are built in a hidden work directory. To swap them in, each name first becomes a link through
`work/current`, which points at the old files. One rename turns `current` to the new files, and the links are then
replaced by what they point at. So after a kill at any moment the names show one run's files, and the next run
finishes the tidying. Unlike a swap of whole directories, this works on NFS and in the working directory.
"""

import errno
import fcntl
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from genpred_cli.abandoning import if_abandoned
from genpred_cli.errors import InputError
from genpred_cli.wording import examples

SUMMARY = "summary.json"  # its `files` are the names and sizes of what genpred wrote
_WORK = ".genpred.work"
_LOCK = ".genpred.lock"
_NO_LINKS = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS, errno.EXDEV)
_ELSEWHERE = "Choose another directory with --out."


class ResultsDirectory:
    """Write the files into `staging`, with summary.json among them, and then call `publish`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._work = path / _WORK
        self.staging = self._work / "new"
        self.scratch = self._work / "scratch"  # a name for a temporary file, which even a kill does not leave for long

    def refuse_to_overwrite(self, names: Iterable[str]) -> None:
        written = self._written()
        if foreign := [name for name in names if os.path.lexists(self.path / name) and name not in written]:
            problem = f"The results would replace {examples(foreign, 12)}, which genpred has no record of writing."
            raise InputError(problem, "Move what is in the way, or choose another directory with --out.", self.path)

    def publish(self) -> None:
        new = sorted(file.name for file in self.staging.iterdir())
        self.refuse_to_overwrite(new)
        for name in new:
            _flush(self.staging / name)
        # A stale file whose size has changed is the user's own by now.
        old = [name for name, size in self._written().items() if name in new or size in (None, self._size(name))]
        old = [name for name in old if (self.path / name).is_file()]
        try:
            self._link(old, new)
        except OSError as error:
            if error.errno not in _NO_LINKS:
                raise
            self._settle()
            self._rename(old, new)
        else:
            self._point(self._work / "current", "new")
            self._settle()

    def clear_work(self) -> None:
        """Finish whatever a run left half done, this one or one that was killed."""
        if self._work.exists():
            self._settle()
            shutil.rmtree(self._work)

    def _written(self) -> dict[str, int | None]:
        try:
            files = json.loads((self.path / SUMMARY).read_bytes())["files"]
            return {name: size for name, size in files.items() if name == Path(name).name} if SUMMARY in files else {}
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            return {}

    def _size(self, name: str) -> int:
        return (self.path / name).stat().st_size if (self.path / name).is_file() else -1

    def _link(self, old: list[str], new: list[str]) -> None:
        (self._work / "old").mkdir()
        for name in old:
            os.link((self.path / name).resolve(), self._work / "old" / name)
        self._point(self._work / "current", "old")
        for name in {*old, *new}:
            self._point(self.path / name, f"{_WORK}/current/{name}")

    def _point(self, link: Path, target: str) -> None:
        (self._work / "link").symlink_to(target)
        (self._work / "link").replace(link)

    def _settle(self) -> None:
        for entry in list(self.path.iterdir()):
            if entry.is_symlink() and entry.readlink() == Path(_WORK, "current", entry.name):
                if entry.exists():
                    entry.resolve().replace(entry)
                else:
                    entry.unlink()

    def _rename(self, old: list[str], new: list[str]) -> None:
        """For file systems without links. The summary goes first and comes last, so no mixture looks finished."""
        for name in sorted(old, key=lambda name: name != SUMMARY):
            (self.path / name).unlink()
        for name in sorted(new, key=lambda name: name == SUMMARY):
            (self.staging / name).replace(self.path / name)


@contextmanager
def claimed(path: Path, names: Iterable[str]) -> Iterator[ResultsDirectory]:
    """Hold a directory for a run that will write `names`. A run that fails leaves no trace."""
    directory = ResultsDirectory(path)
    with ExitStack() as undo, if_abandoned(undo.close):
        try:
            for made in reversed([parent for parent in (path, *path.parents) if not parent.exists()]):
                undo.callback(_remove_if_empty, made)
            path.mkdir(parents=True, exist_ok=True)
            undo.callback(os.close, _lock(path / _LOCK))
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise InputError(f"Cannot write results here: {error.strerror}.", _ELSEWHERE, path) from None
        undo.callback((path / _LOCK).unlink, missing_ok=True)
        undo.callback(directory.clear_work)
        directory.clear_work()
        directory.refuse_to_overwrite(names)
        directory.staging.mkdir(parents=True)
        yield directory


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name for a single file, which takes the place of `path` when it is whole."""
    if path.is_dir() or not path.parent.is_dir():
        problem = "This is a directory." if path.is_dir() else f"There is no directory '{path.parent}'."
        raise InputError(problem, "Name a file in a directory that exists.", path)
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        try:
            yield path
        except BrokenPipeError:  # only the reader of standard output may leave early, as `head` does
            raise OSError(errno.EIO, "The pipe was closed before all was written", str(path)) from None
        return
    path = path.resolve()
    temporary = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with if_abandoned(temporary.unlink):
            yield temporary
            _flush(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _lock(path: Path) -> int:
    """The kernel releases the lock of a killed run. Where there are no locks, the file's presence must do."""
    busy = InputError("Another genpred run is writing to this directory.", f"Wait for it. {_ELSEWHERE}", path.parent)
    while True:
        existed = path.exists()
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise busy from None
        except OSError:
            if existed:
                os.close(descriptor)
                raise InputError(busy.problem, f"If that run was killed, delete {path}.", path.parent) from None
        with suppress(FileNotFoundError):  # its last holder may have removed the file since we opened it
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _flush(path: Path) -> None:
    """A network file system may report a full disk only now."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _remove_if_empty(path: Path) -> None:
    with suppress(OSError):
        path.rmdir()
