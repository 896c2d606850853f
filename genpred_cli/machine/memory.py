"""How much more memory this process may take: the least that the machine, its cgroups and its own limits allow."""

import errno
import os
import re
from collections.abc import Iterator
from pathlib import Path

from genpred_cli.errors import InputError
from genpred_cli.machine.cgroups import groups_of, read

# Per cgroup version: the files of the limit and the usage, and the entries of memory.stat that
# count as usage although the kernel gives them back on demand (cached files).
_VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_inactive_file", "total_active_file"))
_VERSION_2 = ("memory.max", "memory.current", ("inactive_file", "active_file"))

_LIBRARIES_WORDS = re.compile(
    r"malloc fails|not enough memory to perform"  # SuperLU
    r"|failed to map segment|cannot map zero-fill pages"  # the loader of libraries
    r"|can't start new thread|spawn (\w+ )?threads?|kind: WouldBlock"  # no room for a stack, in Python and in polars
    r"|cannot allocate memory|allocation (of .* )?failed|bad_alloc|out of memory",
    re.IGNORECASE,
)
_LAST_ROOM = 16 * 10**6


def available_memory(root: Path = Path("/")) -> int | None:
    """Bytes that can still be allocated, or None where the system does not say."""
    return min([*_machine(root), *_cgroups(root), *_rooms_under_limits(root)], default=None)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse before allocating `size` bytes for `what` (a noun phrase), instead of being killed halfway."""
    available = available_memory()
    if available is not None and size > available:
        raise InputError(
            f"Not enough memory for {what}: about {format_bytes(size)} needed, {format_bytes(available)} available.",
            remedy,
        )


def is_out_of_memory(error: BaseException) -> bool:
    """Whether this error, or one behind it, is some library's way to say so."""
    seen: list[BaseException] = []
    link: BaseException | None = error
    while link is not None and link not in seen:
        if isinstance(link, MemoryError) or "OutOfMemory" in type(link).__name__:
            return True
        if isinstance(link, OSError) and link.errno == errno.ENOMEM:
            return True
        if not _quotes_input(link) and _LIBRARIES_WORDS.search(str(link)):
            return True
        seen.append(link)
        link = link.__cause__ or link.__context__
    return False


def is_at_limit() -> bool:
    """Whether `ulimit` leaves so little that any failure is likely to be an allocation's."""
    return min(_rooms_under_limits(Path("/")), default=_LAST_ROOM) < _LAST_ROOM


def format_bytes(size: float) -> str:
    for unit, name in ((1e12, "TB"), (1e9, "GB")):
        if size >= unit:
            return f"{size / unit:,.1f} {name}"
    return f"{max(1, round(size / 1e6))} MB"


def _quotes_input(error: BaseException) -> bool:
    return isinstance(error, InputError | LookupError) or bool(getattr(error, "filename", None))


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


def _rooms_under_limits(root: Path) -> Iterator[int]:
    """`ulimit -v` and `ulimit -d`, which some schedulers set in place of a cgroup."""
    status = _counters(root / "proc/self/status")
    for line in read(root / "proc/self/limits").splitlines():
        for name, entry in (("Max address space", "VmSize"), ("Max data size", "VmData")):
            if entry in status and line.startswith(name) and (limit := line.split()[3]).isdigit():
                yield max(0, int(limit) - status[entry] * 1024)


def _counters(path: Path) -> dict[str, int]:
    rows = (line.split() for line in read(path).splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows if len(row) > 1 and row[1].isdigit()}
