"""`output.reliabilities` through the command, against the dense twin."""

import numpy as np
import pytest

from genpred_cli.fitting import reliabilities as policy
from genpred_cli.fitting.mrr import reliability as mrr_reliability
from tests.mrr.plots import Plots
from tests.twins.mrr import kernel_scores
from tests.twins.mrr_reliability import reliabilities

UNITS = np.outer([1, 1, 30, 30], [1, 1, 30, 30])
GENETIC, RESIDUAL = (0.6 * np.eye(4) + 0.4) * UNITS, np.kron([[2, 1], [1, 3]], np.diag([1, 2])) * UNITS
GIVEN = {"genetic": GENETIC.tolist(), "residual": RESIDUAL.tolist()}
COLUMNS = [f"{name}.reliability" for name in ("a@0", "a@1", "b@0", "b@1", "a", "b")]
CONTRASTS = np.vstack([np.eye(4), np.kron(np.eye(2), [0.5, 0.5])])


def asking(wanted):
    return {"output": {"reliabilities": wanted, "report": False}}


def assert_exact(fitted, twin, residual=RESIDUAL):
    twin.X[:, 2::4] += twin.X[:, 0::4] + twin.X[:, 1::4]  # the last block is zero, and the mean takes its place
    expected, errors = reliabilities(twin, GENETIC, residual, CONTRASTS)
    np.testing.assert_allclose(fitted.table("breeding_values")[COLUMNS].to_numpy(), expected, atol=1e-6)
    errors = errors.reshape(4, 4)
    blocks = np.column_stack([errors[:, :2], np.full(4, np.nan)])
    wanted = np.concatenate([errors[:, 2], blocks.ravel(), errors[:, 3]])
    np.testing.assert_allclose(fitted.table("effects")["se"].to_numpy(), wanted, rtol=1e-6)
    assert fitted.summary["choices"]["reliabilities"] == "exact"


@pytest.mark.parametrize("markers", [12, 90], ids=["by markers", "by cells"])
@pytest.mark.parametrize("residuals", ["correlated", "independent"])
def test_exact_with_marker_weights_and_half_frequencies(tmp_path, markers, residuals):
    plots, weights = Plots(tmp_path, markers=markers), np.random.default_rng(1).uniform(0.2, 3, markers)
    (tmp_path / "weights.csv").write_text("marker,weight\n" + "".join(f"M{j},{w}\n" for j, w in enumerate(weights)))
    filled = np.where(np.isnan(plots.dosages), np.nanmean(plots.dosages, axis=0), plots.dosages)
    scores = (filled - 1) * np.sqrt(weights / (weights @ filled.var(axis=0)))
    residual = RESIDUAL if residuals == "correlated" else np.diag(np.diag(RESIDUAL))
    fitted = plots.fit(
        variances=GIVEN | {"residual": residual.tolist()},
        genotypes={"weights": "weights.csv", "frequencies": "half"},
        model={"residuals": residuals},
        **asking("exact"),
    )
    assert_exact(fitted, plots.twin(scores), residual)


@pytest.mark.parametrize("kernel", ["linear", "gaussian", "arccosine"])
def test_kernels_by_both_methods(tmp_path, kernel):
    plots = Plots(tmp_path)
    fitted = plots.fit(variances=GIVEN, model={"kernel": kernel}, **asking("auto"))
    assert_exact(fitted, plots.twin(kernel_scores(kernel, plots.scores)))
    exact = fitted.table("breeding_values")[COLUMNS].to_numpy()
    fitted = plots.fit(variances=GIVEN, model={"kernel": kernel}, **asking("approximate"))
    np.testing.assert_allclose(fitted.table("breeding_values")[COLUMNS].to_numpy(), exact, atol=0.01)
    assert fitted.table("effects")["se"].is_null().all()


def test_a_response_that_the_fixed_effects_explain_has_only_what_the_others_say(tmp_path):
    plots = Plots(tmp_path)
    kept = [
        np.flatnonzero((plots.place == 1) & (plots.block == block) & ~np.isnan(plots.y[:, 1]))[0] for block in (0, 1)
    ]
    plots.y[(plots.place == 1) & ~np.isin(np.arange(len(plots.y)), kept), 1] = np.nan
    found = [
        plots.fit(variances=GIVEN, **asking(method)).table("breeding_values")[COLUMNS].to_numpy()
        for method in ("exact", "approximate")
    ]
    expected = reliabilities(plots.twin(), GENETIC, RESIDUAL, CONTRASTS, independent=slice(14))[0]
    np.testing.assert_allclose(found[0], expected, atol=1e-6)
    np.testing.assert_allclose(found[1], expected, atol=0.02)


def test_the_choice_follows_the_cost(tmp_path, monkeypatch, genpred):
    plots = Plots(tmp_path)
    assert plots.fit(variances=GIVEN, **asking(True)).summary["choices"]["reliabilities"] == "exact"
    assert COLUMNS[0] not in plots.fit(variances=GIVEN, **asking(False)).table("breeding_values")

    monkeypatch.setattr(policy, "CHEAP", 0)
    assert plots.fit(variances=GIVEN, **asking("auto")).summary["choices"]["reliabilities"] == "approximate"

    monkeypatch.setattr(mrr_reliability, "_CHEAP_ERRORS", 0)
    monkeypatch.setattr(mrr_reliability, "_budget", lambda *_: 1)
    fitted = plots.fit(**asking("auto"))
    assert COLUMNS[0] not in fitted.table("breeding_values")
    assert fitted.table("genetic_parameters")["se"].is_null().all()
    assert (fitted.directory / "run.log").read_text().count("'output.reliabilities: true' asks for them") == 2

    monkeypatch.setattr(policy, "MOST_BYTES", 1)
    assert plots.fit(variances=GIVEN, **asking(True)).summary["choices"]["reliabilities"] == "approximate"

    monkeypatch.setattr(policy, "MOST", 1)
    for command in ("mrr", "check"):
        run = genpred(command, tmp_path / "job.yml", "--set", "output.reliabilities=exact", code=2)
        assert "output.reliabilities: approximate" in run.stdout + run.stderr
