"""All that rests on A^11, where iteration takes the place of its factor."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from genpred_cli.pedigree import ancestors
from tests.sssnp.herd import Herd
from tests.sssnp.jobs import Job
from tests.sssnp.test_models import EVERYTHING, FORMS, TIGHT, assert_matches


def forbid_the_factor(monkeypatch):
    monkeypatch.setattr(ancestors, "most_elements", lambda count: 0)
    monkeypatch.delattr(ancestors, "FactorisedBlock")


@pytest.mark.parametrize(("form", "preconditioner"), [("auto", "auto"), *((form, "diagonal") for form in FORMS)])
def test_all_forms_agree_with_a_dense_solve(tmp_path, fit, monkeypatch, form, preconditioner):
    forbid_the_factor(monkeypatch)
    herd = EVERYTHING if form == "auto" else replace(EVERYTHING, traits=1, regression=False, maternal=False)
    expected = herd.write(tmp_path)
    result = fit(tmp_path, TIGHT, f"solver.mme={form}", f"solver.preconditioner={preconditioner}")
    assert_matches(herd, expected, result)


@pytest.mark.parametrize("method", ["exact", "approximate"])
def test_reliabilities_are_those_with_the_factor(tmp_path, fit, monkeypatch, method):
    herd = Herd(j_factor=True)
    herd.write(tmp_path)
    column = f"{herd.names[0]}.reliability"
    expected = fit(tmp_path, f"output.reliabilities={method}").extra_columns[column]
    forbid_the_factor(monkeypatch)
    assert_allclose(fit(tmp_path, f"output.reliabilities={method}").extra_columns[column], expected, atol=1e-6)


def test_the_draws_of_monte_carlo_reml_have_the_covariance_h(tmp_path, monkeypatch):
    Herd().write(tmp_path)
    with_factor = Job.load(tmp_path).problem.effects[0].structure
    forbid_the_factor(monkeypatch)
    form, _ = Job.load(tmp_path).problem.effects[0].structure.root()
    root = form.expand(np.eye(form.size))
    assert_allclose(root @ root.T, with_factor.covariance(np.eye(with_factor.size)), atol=1e-10)
