"""When a fit is saved, and how it goes on. Engines hand over their state after each step, which costs nothing."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from genpred_cli.abandoning import done_within, if_abandoned
from genpred_cli.errors import InputError
from genpred_cli.progress import Progress, Snapshot, step
from genpred_cli.results.checkpoint import AFRESH, NAME, read_checkpoint, write_checkpoint
from genpred_cli.results.directory import ResultsDirectory
from genpred_cli.workflows.fingerprint import differences
from genpred_cli.workflows.journal import Journal

SECONDS_BETWEEN = 60.0
WORK_PER_SAVE = 20  # so that a slow disk takes at most a twentieth of the time
_FINGERPRINT_AFTER = 5.0  # seconds: a longer fit takes it early, so that a stop need not wait for it
_INPUTS = "inputs"


class Checkpoints(Progress):
    def __init__(self, directory: ResultsDirectory, inputs: Callable[[], Snapshot], journal: Journal) -> None:
        self._path, self._temporary = directory.path / NAME, directory.scratch
        self._inputs, self._journal = cache(inputs), journal
        self._snapshots: dict[str, Snapshot] = {}
        self._restored: dict[str, Snapshot] = {}
        self._unsaved = False
        self._began = time.monotonic()
        self._due = self._began + SECONDS_BETWEEN

    def note(self, message: str) -> None:
        self._journal.note(message)

    def detail(self, message: str) -> None:
        self._journal.detail(message)

    def iteration(self, task: str, number: int, change: float, tolerance: float) -> None:
        self._journal.iteration(task, number, change, tolerance)

    def keep(self, task: str, snapshot: Snapshot) -> None:
        self._snapshots[task], self._unsaved = snapshot, True
        if time.monotonic() >= self._began + _FINGERPRINT_AFTER:
            self._inputs()
        if time.monotonic() >= self._due:
            self._save()

    def restored(self, task: str) -> Snapshot | None:
        return self._restored.pop(task, None)

    def resume(self) -> None:
        if not self._path.exists():
            return self.note("There is no checkpoint, so the fit starts afresh.")
        self._snapshots = read_checkpoint(self._path)
        if changed := differences(self._snapshots.pop(_INPUTS, {}), self._inputs()):
            problem = f"This checkpoint was made from other inputs. What differs: {', '.join(changed)}."
            raise InputError(problem, AFRESH, self._path)
        self._restored, self._journal.resumable = dict(self._snapshots), True
        self.note("Going on from the checkpoint.")

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Save if a signal ends the block. A long fit is also saved at its end, as writing results takes time too."""
        with if_abandoned(self._save_from_outside):
            try:
                yield
            except BaseException:
                if self._journal.stopping() and self._unsaved:
                    self._save()
                raise
        if self._journal.resumable and self._unsaved:
            self._save()

    def _save_from_outside(self) -> None:
        """The fingerprint needs kernels and threads, which the halted main thread may be holding."""
        if self._unsaved and done_within(0.4, self._inputs):
            self._save()

    @step("Saving the checkpoint")
    def _save(self) -> None:
        inputs, began = self._inputs(), time.monotonic()
        try:
            write_checkpoint(self._path, self._temporary, {_INPUTS: inputs, **self._snapshots})
            self._journal.resumable, self._unsaved = True, False
        except OSError as error:  # There may be room again by the time of the results.
            self._journal.warn([f"No checkpoint could be written to {self._path.parent}: {error.strerror}."])
        now = time.monotonic()
        self._due = now + max(SECONDS_BETWEEN, WORK_PER_SAVE * (now - began))
