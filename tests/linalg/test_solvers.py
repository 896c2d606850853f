import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from genpred_cli.errors import InputError
from genpred_cli.linalg import cholesky as module
from genpred_cli.linalg import minimum_degree, pcg, symbolic
from genpred_cli.linalg.blocks import squared_norms
from genpred_cli.linalg.cholesky import Analysis, cholesky
from genpred_cli.machine import memory
from genpred_cli.progress import Progress


@pytest.fixture(params=["CHOLMOD", "SuperLU"])
def factoriser(request, monkeypatch):
    if request.param == "CHOLMOD":
        pytest.importorskip("sksparse")
    else:
        monkeypatch.setattr(module, "find_spec", lambda name: None)


def arrow(size):
    """Sparse and positive definite, with one dense row."""
    root = sparse.random_array((size, size), density=min(1, 2 / size), random_state=0).toarray()
    root[:, 0] = 1
    return root.T @ root + np.eye(size)


@pytest.mark.parametrize("size", [1, 7, 300])
def test_the_factor_solves_and_is_a_root(factoriser, size):
    matrix = arrow(size)
    factor, inverse = cholesky(sparse.csr_array(matrix)), np.linalg.inv(matrix)
    root = factor.backward(np.eye(size))
    assert_allclose(factor.solve(np.eye(size)), inverse, atol=1e-12)
    assert_allclose(root @ root.T, inverse, atol=1e-12)
    assert factor.log_determinant() == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert factor.lower.nnz <= 20 * size


def test_unsorted_indices_are_read_rightly_and_left_alone(factoriser):
    matrix = sparse.csc_array(([1.0, 4, 3, 1], [1, 0, 1, 0], [0, 2, 4]))
    assert_allclose(cholesky(matrix).solve(np.eye(2)), np.linalg.inv([[4, 1], [1, 3]]))
    assert_array_equal(matrix.toarray(), [[4, 1], [1, 3]])


def linked(size, seed=0):
    """Sparse and positive definite, with random links that fill its factor."""
    links = sparse.random_array((size, size), density=min(1, 2 / size), random_state=seed)
    return sparse.csc_array(links + links.T + 20 * sparse.eye_array(size))


@pytest.mark.parametrize("size", [1, 2, 30, 400])
def test_the_size_of_a_factor_is_known_before_it_is_made(factoriser, size, monkeypatch):
    monkeypatch.setattr(symbolic, "_ELEMENTS_PER_CALL", 100)
    analysis = Analysis(linked(size))
    elements, order = analysis.elements, analysis.factorise().order
    assert elements == np.count_nonzero(np.linalg.cholesky(linked(size).toarray()[np.ix_(order, order)]))
    assert Analysis(linked(size), elements - 1).elements == np.inf


@pytest.mark.parametrize("size", [1, 2, 30, 1500])
@pytest.mark.parametrize("seed", range(3))
def test_our_order_fills_as_little_as_scipys(size, seed, monkeypatch):
    monkeypatch.setattr(module, "find_spec", lambda name: None)
    monkeypatch.setattr(minimum_degree, "_ELEMENTS_PER_CALL", 1)
    matrix = linked(size, seed)
    with_scipy = Analysis(matrix).elements
    monkeypatch.setattr(module, "_MOST_FOR_SCIPY", 0)
    assert Analysis(matrix).elements <= 1.1 * with_scipy
    assert_allclose(matrix @ cholesky(matrix).solve(np.ones((size, 1))), 1)
    assert sorted(minimum_degree.minimum_degree(matrix, 10)) == list(range(size))


def test_a_factor_that_cannot_fit_is_refused_before_it_is_made(factoriser, monkeypatch):
    monkeypatch.setattr(module, "SMALL_FACTOR", 100)
    monkeypatch.setattr(memory, "available_memory", lambda: 1000)
    with pytest.raises(InputError, match=r"(?s)memory for a sparse factor of [\d,]+ elements.*as random"):
        cholesky(linked(400))


@pytest.mark.parametrize("matrix", [[[1, 2], [2, 1]], [[1, 1], [1, 1]], [[0, 1], [1, 0]]])
def test_a_matrix_that_is_not_positive_definite_is_refused(factoriser, matrix):
    with pytest.raises(np.linalg.LinAlgError):
        cholesky(sparse.csr_array(matrix))


@pytest.mark.parametrize("fault", ["library", "version"])
def test_a_scikit_sparse_that_cannot_serve_is_passed_over(fault, monkeypatch):
    sksparse = pytest.importorskip("sksparse")
    assert module.factoriser() == "CHOLMOD"
    if fault == "library":
        monkeypatch.setitem(sys.modules, "sksparse.cholmod", None)
    else:
        monkeypatch.setattr(sksparse, "__version__", "0.5.0")
    assert module.factoriser() == "SuperLU"
    assert_allclose(cholesky(sparse.csr_array(arrow(7))).solve(arrow(7)), np.eye(7), atol=1e-12)


def test_pcg_resumes_from_its_state_and_starts_from_a_guess():
    matrix, right_sides = arrow(50), np.random.default_rng(0).normal(size=(50, 3)) * [1, 1e-20, 0]
    whole = pcg.solve(matrix.dot, np.copy, right_sides, 1e-12, 100)
    half = pcg.solve(matrix.dot, np.copy, right_sides, 1e-12, 5)
    assert pcg.converged(whole, 1e-12) and not pcg.converged(half, 1e-12)
    assert_allclose(matrix @ whole.solution, right_sides, rtol=1e-7)
    assert_array_equal(pcg.solve(matrix.dot, np.copy, right_sides, 1e-12, 100, state=half).solution, whole.solution)
    warm = pcg.start(matrix.dot, right_sides, whole.solution * (1 + 1e-9))
    assert len(pcg.solve(matrix.dot, np.copy, right_sides, 1e-12, 100, state=warm).path) < len(whole.path) / 2


@pytest.mark.parametrize(("rows", "tolerance"), [(200, 1e-12), (3000, 0.3)])
def test_squared_norms_of_columns(rows, tolerance):
    matrix = np.random.default_rng(0).uniform(size=(rows, 20))
    assert_allclose(squared_norms(matrix.T.dot, rows), (matrix**2).sum(axis=0), rtol=tolerance)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-11])
@pytest.mark.parametrize("error", [1e-7, 1e-4, 1e-2])
def test_a_quick_product_never_costs_accuracy(error, tolerance):
    rng = np.random.default_rng(0)
    matrix, right_sides = arrow(80), rng.normal(size=(80, 3)) * [1, 1e-20, 0]
    quick = (matrix + error * np.diag(rng.normal(size=80))).dot
    state = pcg.solve(matrix.dot, np.copy, right_sides, tolerance, 500, quick=quick)
    left = np.linalg.norm(right_sides - matrix @ state.solution, axis=0)
    assert pcg.converged(state, tolerance) and (left <= 1.1 * tolerance * np.linalg.norm(right_sides, axis=0)).all()
    assert state.recheck > 0 if error == 1e-7 else error < 1e-2 or state.recheck == 0


@pytest.mark.parametrize("stop", [5, 15])
def test_a_checkpoint_between_quick_steps_leads_to_the_same_solution(stop):
    class Interrupted(Progress):
        kept = None

        def keep(self, task, snapshot):
            self.kept = {key: np.array(value) for key, value in snapshot.items()}

        def restored(self, task, **sizes):
            return self.kept

    matrix, right_sides = arrow(80), np.random.default_rng(0).normal(size=(80, 1))
    quick = (matrix * (1 + 1e-6)).dot
    whole = pcg.solve(matrix.dot, np.copy, right_sides, 1e-9, 500, quick=quick)
    progress = Interrupted()
    pcg.solve(matrix.dot, np.copy, right_sides, 1e-9, stop, progress, quick=quick)
    resumed = pcg.solve(matrix.dot, np.copy, right_sides, 1e-9, 500, progress, quick=quick)
    assert len(whole.path) > stop and resumed.path == whole.path
    assert_array_equal(resumed.solution, whole.solution)
