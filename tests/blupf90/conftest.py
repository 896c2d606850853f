import shutil

import pytest

from tests.blupf90.flock import Flock


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def flock(here):
    return Flock()


@pytest.fixture
def case(shared, tmp_path, monkeypatch):
    """`case("03")` changes to a copy of that BLUPF90 case without its `solutions`, and returns the original."""

    def enter(prefix, inside="."):
        (original,) = (shared / "blupf90").glob(f"{prefix}*")
        copy = tmp_path / "case"
        for path in original.rglob("*"):
            if path.is_file() and not path.name.startswith(("solutions", "acc_bf90", "blupf90.log")):
                (copy / path.relative_to(original)).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, copy / path.relative_to(original))
        monkeypatch.chdir(copy / inside)
        return original / inside

    return enter
