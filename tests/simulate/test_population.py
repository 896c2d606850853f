import numpy as np
import pytest

from genpred_cli.simulate.population import simulate_population
from tests.twins import single_step as twin


@pytest.fixture(scope="module")
def herd():
    return simulate_population(20_000, 1_500, 3_001, traits=2)


def test_the_shape_of_a_dairy_population(herd):
    born = herd.generation > 0
    assert (np.maximum(herd.sire, herd.dam) < np.arange(20_000)).all()
    assert (herd.dam[born] < 0).mean() == pytest.approx(0.2, abs=0.02)
    assert born.sum() / len(np.unique(herd.sire[born])) == pytest.approx(55, rel=0.1)
    assert np.isin(herd.sire[born], herd.genotyped).all()
    assert np.cov(herd.breeding_values[~born].T) == pytest.approx(herd.genetic, abs=0.03)


def test_markers_are_inherited_and_linked(herd):
    dosages = herd.genotypes.columns(0, 3_001)
    progeny = np.flatnonzero(herd.sire[herd.genotyped] >= 0)
    sires = np.searchsorted(herd.genotyped, herd.sire[herd.genotyped[progeny]])
    assert abs(dosages[progeny] - dosages[sires]).max() == 1
    z, shares = twin.scores(dosages)
    assert ((z[progeny] * z[sires]) @ shares).mean() == pytest.approx(0.5, abs=0.05)
    squares = np.corrcoef(dosages[:, :400].T) ** 2
    assert np.diag(squares, 1).mean() > 10 * np.diag(squares, 200).mean()


def test_the_smallest_population_and_the_seed():
    first, again = simulate_population(32, 32, 1), simulate_population(32, 32, 1)
    assert (first.phenotypes == again.phenotypes).all() and first.genotypes.shape == (32, 1)
