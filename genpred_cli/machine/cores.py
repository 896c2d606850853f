"""How many cores this process was given: the least that its affinity, its cgroups and SLURM allow."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from genpred_cli.machine.cgroups import groups_of, read


def affinity() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def available_cores(others: Sequence[set[int]] = (), root: Path = Path("/")) -> int:
    """`others` has the affinity of each other rank on this node. Ranks share whatever they have in common."""
    allowed = affinity()
    of_node = [*_quotas(root), *_variable("SLURM_CPUS_ON_NODE")]
    limits = [len(allowed) // (1 + sum(bool(allowed & other) for other in others)), *_variable("SLURM_CPUS_PER_TASK")]
    return max(1, min(limits + [cores // (1 + len(others)) for cores in of_node]))


def _quotas(root: Path) -> Iterator[int]:
    """A container's share of processor time, rounded up to whole cores."""
    for folder, version in groups_of("cpu", root):
        files = ("cpu.max",) if version == 2 else ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        match " ".join(read(folder / name) for name in files).split():
            case [quota, period] if quota.isdigit():  # else "max" or -1
                yield -(-int(quota) // int(period))


def _variable(name: str) -> Iterator[int]:
    if (value := os.environ.get(name, "")).isdecimal():
        yield int(value)
