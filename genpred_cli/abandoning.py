"""What must still be done if the process ends without unwinding its main thread, which is stuck in foreign code."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Thread

_duties: list[Callable[[], object]] = []


@contextmanager
def if_abandoned(duty: Callable[[], object]) -> Iterator[None]:
    """Another thread calls `duty` if the process is ended inside this block."""
    _duties.append(duty)
    try:
        yield
    finally:
        _duties.remove(duty)


def abandon() -> None:
    """Do the duties, the innermost first. One that fails does not keep the others from being done."""
    for duty in _duties[::-1]:
        with suppress(Exception):
            duty()


def done_within(seconds: float, work: Callable[[], object]) -> bool:
    """For work that may wait for ever on a lock that the main thread holds."""
    thread = Thread(target=work, daemon=True)
    thread.start()
    thread.join(seconds)
    return not thread.is_alive()
