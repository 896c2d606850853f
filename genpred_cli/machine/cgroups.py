"""Linux control groups, through which schedulers and containers limit a job."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def groups_of(controller: str, root: Path) -> Iterator[tuple[Path, int]]:
    """The folder and version of our group and of each above it: a job is limited, and we run in one of its steps."""
    for line in read(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        innermost = PurePosixPath(name.lstrip("/"))
        for group in (innermost, *innermost.parents):
            yield root / "sys/fs/cgroup" / (controller if controllers else "") / group, 1 if controllers else 2


def read(path: Path) -> str:
    """Empty where this system has no such file."""
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
