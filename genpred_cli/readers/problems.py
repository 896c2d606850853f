"""A run stops at the first error. `genpred check` goes on wherever it can, and reports them all."""

from collections.abc import Iterator
from contextlib import contextmanager

from genpred_cli.errors import InputError


class Problems:
    """Raises each error at once."""

    def report(self, error: InputError) -> None:
        raise error

    @contextmanager
    def caught(self) -> Iterator[None]:
        """A step whose failure need not stop the steps after it."""
        try:
            yield
        except InputError as error:
            self.report(error)


class AllProblems(Problems):
    """Collects the errors."""

    def __init__(self) -> None:
        self.errors: list[InputError] = []

    def report(self, error: InputError) -> None:
        if all(str(error) != str(earlier) for earlier in self.errors):
            self.errors.append(error)


STOP_AT_FIRST = Problems()
