"""Standard output that takes all that it is given, or raises."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def whole_output() -> Iterator[None]:
    """Under PYTHONUNBUFFERED it is a raw file, whose write() may take a part and say so only in its count."""
    stream = sys.stdout
    if stream and isinstance(stream.buffer, io.RawIOBase):
        sys.stdout = io.TextIOWrapper(io.BufferedWriter(io.FileIO(1, "w", closefd=False)), stream.encoding)
    yield
    # The command has flushed, and reported a failure. Python would try again at its exit, and end with 120.
    if stream:
        with suppress(OSError):
            sys.stdout.close()
