"""Pedigrees wide enough for several sweeps, calls and threads in a generation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from genpred_cli.machine import threads
from genpred_cli.pedigree import inbreeding as module
from genpred_cli.pedigree.inbreeding import inbreeding
from genpred_cli.pedigree.ordering import renumber
from genpred_cli.progress import Steps, following_steps
from tests.twins.polyploid import coancestry


def bred(rng, generations, width, overlap):
    """Anyone may be a sire or a dam. Some parents are unknown, and some are selfed."""
    generation = np.repeat(np.arange(generations), width)
    shape = (2, len(generation))
    parents = (generation - rng.integers(1, overlap + 1, shape)) * width + rng.integers(width, size=shape)
    parents[(parents < 0) | (rng.random(shape) < 0.03)] = -1
    return parents[0], np.where(rng.random(len(generation)) < 0.05, parents[0], parents[1])


@pytest.mark.parametrize(
    ("generations", "width", "overlap", "ploidy"), [(7, 150, 1, 2), (12, 80, 4, 2), (12, 80, 3, 4), (150, 5, 2, 6)]
)
def test_any_threads_and_order_give_the_tabular_inbreeding(monkeypatch, generations, width, overlap, ploidy):
    rng = np.random.default_rng(width)
    parents, shuffle = bred(rng, generations, width, overlap), rng.permutation(generations * width)
    sire, dam = (renumber(parent, shuffle) for parent in parents)
    whole = inbreeding(sire, dam, ploidy)
    assert_allclose(whole, coancestry(*parents, ploidy)[1][shuffle], atol=1e-13)
    monkeypatch.setattr(threads, "_count", 3)
    monkeypatch.setattr(module, "_ROWS_PER_CALL", 1)
    monkeypatch.setattr(module, "_ROWS_PER_THREAD", 1)
    assert (inbreeding(sire, dam, ploidy) == whole).all()


def test_it_tells_how_far_it_has_come():
    follower, states = Steps(), []
    follower.advance = states.append
    with following_steps(follower):
        inbreeding(*bred(np.random.default_rng(0), 12, 40, 1))
    shares = [int(state.rstrip("%")) for state in states]
    assert shares == sorted(shares) and shares[0] < 10 and shares[-1] == 100


def test_long_lines_without_matings():
    line, unknown = np.arange(-1, 99_999), np.full(100_000, -1)
    assert not inbreeding(line, unknown).any()
    assert_allclose(inbreeding(line, line)[:50], 1 - 0.5 ** np.arange(50))
    assert len(inbreeding(line[:0], line[:0])) == 0
