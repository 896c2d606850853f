"""The largest inputs that are read. Below these, the memory available is the only limit."""

from genpred_cli.errors import InputError

ROWS = 500_000_000  # of records or a pedigree; individuals are indexed by int32
COLUMNS = 20_000  # of records or a pedigree
SAMPLES = 50_000_000
MARKERS = 50_000_000
LINE_BYTES = 500_000_000
SPREADSHEET_BYTES = 2_000_000_000  # unpacked


def require_within(count: int, limit: int, things: str, remedy: str, file: str) -> None:
    if count > limit:
        raise InputError(f"The file has {count:,} {things} or more, and the limit is {limit:,}.", remedy, file)
