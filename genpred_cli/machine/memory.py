"""How much more memory this process may take: the least that the machine, its cgroups and its own limits allow."""

import os
from collections.abc import Iterator
from pathlib import Path

from genpred_cli.errors import InputError
from genpred_cli.machine.cgroups import groups_of, read

# Per cgroup version: the files of the limit and the usage, and the entries of memory.stat that
# count as usage although the kernel gives them back on demand (cached files).
_VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file"))
_VERSION_2 = ("memory.max", "memory.current", ("inactive_file", "active_file"))


def available_memory(root: Path = Path("/")) -> int | None:
    """Bytes that can still be allocated, or None where the system does not say."""
    return min([*_machine(root), *_cgroups(root), *_address_space(root)], default=None)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse before allocating `size` bytes for `what` (a noun phrase), instead of being killed halfway."""
    available = available_memory()
    if available is not None and size > available:
        raise InputError(
            f"Not enough memory for {what}: about {format_bytes(size)} needed, {format_bytes(available)} available.",
            remedy,
        )


def format_bytes(size: float) -> str:
    for unit, name in ((1e12, "TB"), (1e9, "GB")):
        if size >= unit:
            return f"{size / unit:,.1f} {name}"
    return f"{max(1, round(size / 1e6))} MB"


def _machine(root: Path) -> Iterator[int]:
    if available := _counters(root / "proc/meminfo").get("MemAvailable"):
        yield available * 1024
    elif "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _cgroups(root: Path) -> Iterator[int]:
    for folder, version in groups_of("memory", root):
        limit_file, usage_file, cached = _VERSION_1 if version == 1 else _VERSION_2
        limit, usage = read(folder / limit_file).strip(), read(folder / usage_file).strip()
        if limit.isdigit() and usage.isdigit():
            statistics = _counters(folder / "memory.stat")
            yield max(0, int(limit) - int(usage) + sum(statistics.get(entry, 0) for entry in cached))


def _address_space(root: Path) -> Iterator[int]:
    """`ulimit -v`, which some schedulers set in place of a cgroup."""
    used = _counters(root / "proc/self/status").get("VmSize")
    for line in read(root / "proc/self/limits").splitlines():
        if used and line.startswith("Max address space") and (limit := line.split()[3]).isdigit():
            yield max(0, int(limit) - used * 1024)


def _counters(path: Path) -> dict[str, int]:
    rows = (line.split() for line in read(path).splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or "malloc" in str(error).lower()
