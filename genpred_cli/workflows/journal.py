"""The account that a run keeps of itself: the lines of run.log, and the time that each stage took."""

import shlex
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from genpred_cli import __version__
from genpred_cli.progress import Progress, Steps, step

_STAGES = {"read": "Reading", "fit": "Fitting", "write": "Writing"}
_LOGGED_SECONDS = 2.0  # A step that takes longer gets a line in the log.


class Journal(Progress, Steps):
    """The command line extends it to show the same on the terminal."""

    def __init__(self, arguments: Sequence[str] = ()) -> None:
        self._started = time.perf_counter()
        self._seconds: dict[str, float] = {}
        self._running: dict[str, float] = {}
        self.steps = [("Working", 0.0)]  # those running, with their starts
        self.lines = [f"genpred {__version__}, {time.strftime('%Y-%m-%d %H:%M:%S %Z')}"]
        self.lines.append(shlex.join(["genpred", *arguments]))
        self.resumable = False  # whether there is a checkpoint of this job

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds(self) -> dict[str, float]:
        """By stage, the running one included, and in total."""
        running = {name: self.elapsed - start for name, start in self._running.items()}
        return {name: round(time, 4) for name, time in {**self._seconds, **running, "total": self.elapsed}.items()}

    def note(self, message: str) -> None:
        self.detail(message)

    def detail(self, message: str) -> None:
        self.lines.append(f"{self.elapsed:8.2f} s  {message}")

    def iteration(self, task: str, number: int, change: float, tolerance: float) -> None:
        if number <= 100 or number % 10 == 0 or change < tolerance:
            self.detail(f"{task}, iteration {number}: {change:.3e}")

    def begin(self, name: str) -> None:
        self.steps.append((name, self.elapsed))

    def end(self) -> None:
        name, start = self.steps.pop()
        if self.elapsed - start > _LOGGED_SECONDS:
            self.detail(f"{name} took {self.elapsed - start:,.1f} s.")

    def warn(self, warnings: Iterable[str]) -> None:
        """For the user to see at once."""

    def stopping(self) -> bool:
        """Whether a signal has come. If so, further ones no longer interrupt the run, which can save its state."""
        return False

    def publishing(self) -> None:
        """The results are about to replace the earlier ones. From here on, the run must not be interrupted."""

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self._running[name] = self.elapsed
        with step(_STAGES.get(name, name)):
            yield
        self._seconds[name] = self.elapsed - self._running.pop(name)
