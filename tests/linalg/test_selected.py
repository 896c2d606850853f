import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from genpred_cli.linalg import cholesky, elimination
from genpred_cli.linalg.elimination import Elimination
from genpred_cli.linalg.selected import Factor, elements_of


@pytest.mark.parametrize("factoriser", [cholesky.factoriser(), "SuperLU"])
@given(st.integers(0, 1000), st.integers(1, 300), st.integers(0, 5), st.sampled_from([1e-9, 1.0, 100.0]))
def test_factor_and_inverse_match_dense_ones(monkeypatch, factoriser, seed, size, last, scattered):
    monkeypatch.setattr(cholesky, "factoriser", lambda: factoriser)
    monkeypatch.setattr(elimination, "_SCATTERED", scattered)  # moves the cut
    rng = np.random.default_rng(seed)
    root = sparse.random_array((size, size), density=min(1, 2 / size), rng=rng)
    matrix = sparse.csr_array(root @ root.T + sparse.eye_array(size))
    dense, block, last = matrix.toarray(), rng.normal(size=(size, 3)), rng.permutation(size)[:last]
    factor = Factor(elements_of(Elimination(matrix, last), matrix))
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    assert_allclose(factor.solve(block), np.linalg.solve(dense, block), atol=1e-12)
    for where in (dense.nonzero(), np.ix_(last, last)):
        assert_allclose(factor.inverse().at(*where), np.linalg.inv(dense)[where], atol=1e-12)


@pytest.mark.parametrize("position", [0, 99])
def test_an_indefinite_matrix_is_refused(position):
    matrix = sparse.diags_array(np.where(np.arange(100) == position, -1.0, 1.0))
    with pytest.raises(np.linalg.LinAlgError):
        Factor(elements_of(Elimination(matrix, np.array([99])), matrix))


def test_an_element_outside_the_pattern_is_refused():
    identity = sparse.eye_array(100)
    with pytest.raises(IndexError):
        elements_of(Elimination(identity, np.array([99])), identity).at(np.array([0]), np.array([50]))
