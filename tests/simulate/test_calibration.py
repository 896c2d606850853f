"""The calibration benchmark's rule, and the warnings on which its rows rely."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calibration import Measured, measure, off, row, silently_off
from benchmarks.calibration_programmes import PROGRAMMES, WARNINGS

BY_NAME = {programme.name: programme for programme in PROGRAMMES}
SOUND = Measured(0.3, 0.3, 1.0, 0.5, 0.5, 0.5, np.nan, ())


def test_a_figure_is_off_beyond_its_tolerance_and_its_error():
    def with_slopes(*slopes, warnings=()):
        return [replace(SOUND, slope=slope, warnings=warnings) for slope in slopes]

    assert off(with_slopes(1.05, 1.06)) == off(with_slopes(0.9, 1.5)) == []
    assert off(with_slopes(1.2, 1.22)) == ["slope"]
    assert silently_off(BY_NAME["two-stages-thgs"], with_slopes(1.2, 1.22, warnings=("line",)))
    assert not silently_off(BY_NAME["two-stages-thgs"], with_slopes(1.2, 1.22, warnings=("stages",)))
    assert row(BY_NAME["two-stages-thgs"], with_slopes(1.2, 1.22)).endswith("| slope | stages 0/2 |")


def test_unknown_parents_under_selection_lose_the_trend_and_are_warned_of(tmp_path):
    programme = replace(BY_NAME["missing-parents"], settings=("genotypes=",))
    measured = measure(programme, 1, tmp_path)
    assert measured.trend < 0.5 and measured.heritability < 0.15
    assert measured.warnings == ("parents",)


@pytest.mark.parametrize(
    ("selection", "groups", "expected"),
    [("random", "", []), ("random", "{column: year}", []), ("records", "{column: year}", ["groups"])],
)
def test_unknown_parents_beside_genotypes(genpred, tmp_path, selection, groups, expected):
    flags = f"--selection {selection} --animals 1800 --generations 6 --genotyped 600 --unknown-parents 0.2 0.4"
    genpred("simulate", "population", tmp_path, *flags.split(), "--markers=600")
    settings = (
        f"pedigree.groups={groups}",
        f"variances={tmp_path / 'true_variances.yml'}",
        "output.reliabilities=false",
    )
    run = genpred("sssnp", tmp_path / "params.yml", *(f"--set={setting}" for setting in settings))
    assert [name for name, words in WARNINGS.items() if words in " ".join(run.stderr.split())] == expected


@pytest.mark.parametrize(("markers", "expected"), [(300, ("markers",)), (600, ())])
def test_few_markers_beside_a_line_effect_are_warned_of(tmp_path, markers, expected):
    programme = BY_NAME["beyond-markers"]
    programme = replace(programme, simulate=f"{programme.simulate} --markers {markers}")
    assert measure(programme, 1, tmp_path).warnings == expected
