"""The approximate method against the exact one, with few enough eigenvectors that it has to approximate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.mrr_reliability import DESIGNS, scaled, trial_of
from genpred_cli.genotypes.dense import DenseGenotypes
from genpred_cli.mrr.reliability import approximate, exact
from genpred_cli.mrr.reliability.basis import basis_of
from genpred_cli.mrr.reliability.costs import Ranks
from genpred_cli.mrr.reliability.information import Information
from genpred_cli.mrr.residuals import Residuals
from genpred_cli.mrr.variances import Variances
from genpred_cli.simulate.trial import uniform_correlations


def both(genotypes, grown, ranks, rng):
    trial, size = trial_of(np.where(grown, rng.standard_normal(grown.shape), np.nan)), grown.shape[1]
    variances = Variances(uniform_correlations(size, 0.2, 0.7, rng), np.eye(size), Residuals(trial, False))
    lengths, information = genotypes.squared_lengths(), Information(trial, variances)
    basis = basis_of(genotypes, trial.recorded, lengths, ranks.known)
    errors = (
        exact.error_variances(information, genotypes, lengths, np.eye(size))[0].genetic,
        approximate.error_variances(information, basis, np.eye(size), ranks.leading).genetic,
    )
    return [1 - own / lengths[:, None] for own in errors]


@given(st.integers(0, 999), st.integers(5, 40), st.integers(1, 50), st.integers(1, 4))
def test_with_all_eigenvectors_it_is_exact(seed, lines, markers, responses):
    rng = np.random.default_rng(seed)
    genotypes = DenseGenotypes.from_scores(rng.normal(0.3, 1, (lines, markers)) / np.sqrt(markers))
    grown = rng.random((lines, responses)) < 0.5
    grown[:2] = True
    wanted, found = both(genotypes, grown, Ranks(50, 50), rng)
    np.testing.assert_allclose(found, wanted, atol=1e-6)


@pytest.fixture(scope="module")
def panels(request):
    simulated = scaled(None, (300, 600))
    return {
        "simulated": lambda: simulated,
        "wheat": lambda: scaled(request.getfixturevalue("shared") / "data/wheat/genotypes.csv", (0, 0)),
    }


@pytest.mark.parametrize("design", ["balanced", "sparse", "once", "families"])
@pytest.mark.parametrize("panel", ["simulated", "wheat"])
def test_with_a_sketch_it_is_close(panels, panel, design):
    genotypes, rng = panels[panel](), np.random.default_rng(1)
    lines = genotypes.shape[0]
    grown = DESIGNS[design](lines, 2 if design == "balanced" else 5, rng) & (rng.random((lines, 1)) > 0.2)
    wanted, found = both(genotypes, grown, Ranks(192, 96), rng)
    for own in (grown.any(axis=1), ~grown.any(axis=1)):
        assert np.corrcoef(wanted[own].ravel(), found[own].ravel())[0, 1] > 0.98
        assert abs(wanted - found)[own].mean() < 0.015
