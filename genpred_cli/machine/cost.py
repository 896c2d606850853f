"""What a route takes. Routes are chosen by these counts alone, so that a job takes the same one on every machine."""

from dataclasses import dataclass

# An exact route that needs more gives way to one that samples or approximates. Below it, a machine that lacks the
# memory refuses the job. Half of a usual workstation's memory.
MOST_BYTES = 8e9


@dataclass(frozen=True, order=True)
class Cost:
    operations: float  # of dense BLAS
    bytes: float
