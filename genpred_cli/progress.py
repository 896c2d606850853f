"""How long-running code reports, without knowing who listens."""


class Progress:
    """Ignores everything. The command line overrides it."""

    def note(self, message: str) -> None:
        """A line for the log: a choice made, a size found."""

    def iteration(self, task: str, number: int, change: float, tolerance: float) -> None:
        """Iteration `number` of `task` has ended. The task is done when `change` falls below `tolerance`."""


SILENT = Progress()
