"""Progress on standard error: notes, a bar on a terminal, and the running step for the watcher to show."""

import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from genpred_cli.cli.signals import Signals
from genpred_cli.cli.watcher import ERASE, Watcher, on_screen
from genpred_cli.workflows.journal import Journal

_SECONDS_BETWEEN_FRAMES = 0.1
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str) -> None:
    """Names from users' files cannot steer the terminal, and a log that nobody reads does not end the run."""
    try:
        print(ERASE * on_screen() + _harmless(text), file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def _harmless(text: str) -> str:
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)


def discard(stream: Any) -> None:
    """Send whatever else is written to nowhere, the flush at exit included."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class Terminal(Journal):
    def __init__(self, arguments: Sequence[str], signals: Signals, watcher: Watcher | None = None) -> None:
        super().__init__(arguments)
        self._quiet = False
        self._signals = signals
        self._watcher = watcher
        self._bar: _Bar | None = None
        self._shown = 0.0  # when the last frame was

    @property
    def quiet(self) -> bool:
        return self._quiet

    @quiet.setter
    def quiet(self, quiet: bool) -> None:
        self._quiet = quiet
        self._show("Starting", "")

    def begin(self, name: str) -> None:
        super().begin(name)
        self.advance("")

    def advance(self, state: str) -> None:
        self._show(self.steps[-1][0], state)

    def end(self) -> None:
        super().end()
        self.advance("")

    def note(self, message: str) -> None:
        self._signals.check()
        super().note(message)
        self.tell([message])

    def iteration(self, task: str, number: int, change: float, tolerance: float) -> None:
        self._signals.check()
        super().iteration(task, number, change, tolerance)
        if self.quiet:
            return
        state = f"iteration {number:,}: {change:.1e}, to reach {tolerance:.0e}"
        if change < tolerance:
            self.advance("")
        else:
            self._show(task, state)
        if on_screen():
            if self._bar is None or self._bar.task != task:
                self.clear()
                self._bar = _Bar(task, change, tolerance)
            if self.elapsed - self._shown >= _SECONDS_BETWEEN_FRAMES:
                self._shown = self.elapsed
                self._bar.show(change, state)
                if self._watcher:
                    self._watcher.spoke()

    def stopping(self) -> bool:
        if self._signals.received:
            self._signals.stop_heeding()
        return bool(self._signals.received)

    def publishing(self) -> None:
        self._signals.check()
        self._signals.stop_heeding()

    def tell(self, lines: Iterable[str]) -> None:
        self.clear()
        if not self.quiet:
            say("\n".join(lines))

    def warn(self, warnings: Iterable[str]) -> None:
        """Even with --quiet."""
        self.clear()
        for warning in warnings:
            say(f"Warning: {warning}")

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
        if self._watcher:
            self._watcher.spoke()

    def finish(self) -> None:
        """Leave the screen to the last words and the shell."""
        self.clear()
        if self._watcher:
            self._watcher.mute()
        if on_screen() and not self.quiet:
            with suppress(OSError):
                print(ERASE, end="", file=sys.stderr, flush=True)

    @contextmanager
    def watching_compiler(self) -> Iterator[None]:
        """numba sends this event only for code that is not in its cache."""
        from numba.core import event

        terminal = self

        class FirstCompilation(event.Listener):
            announced = False
            depth = 0  # A kernel compiles those that it calls.

            def on_start(self, _: event.Event) -> None:
                self.depth += 1
                if not self.announced:
                    self.announced = True
                    terminal.note("Compiling for this processor. Each new kind of job does so once, in under a minute.")
                terminal._show("Compiling", "")

            def on_end(self, _: event.Event) -> None:
                self.depth -= 1
                if self.depth == 0:
                    terminal.advance("")

        self.advance("")  # The libraries have loaded.
        with event.install_listener("numba:compile", FirstCompilation()):
            yield

    def _show(self, name: str, state: str) -> None:
        if self._watcher and not self.quiet:
            self._watcher.show(" ".join(_harmless(name).split()), state)


class _Bar:
    """It fills with the logarithm of the change, which falls about evenly from its first value to the tolerance."""

    def __init__(self, task: str, first: float, tolerance: float) -> None:
        from rich import progress
        from rich.console import Console

        self.task, self._first, self._tolerance = task, first, tolerance
        self._display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=24),
            progress.TextColumn("{task.fields[state]}"),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._row = self._display.add_task(task, total=1.0, state="")
        self._display.start()

    def show(self, change: float, state: str) -> None:
        if not math.isfinite(self._first) or change > self._first:
            self._first = change
        share = 1.0 if change <= self._tolerance else 0.0
        if 0 < self._tolerance < change < self._first:
            share = math.log(self._first / change) / math.log(self._first / self._tolerance)
        self._display.update(self._row, completed=share, state=state, refresh=True)

    def close(self) -> None:
        self._display.stop()
