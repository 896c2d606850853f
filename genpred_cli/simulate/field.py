"""Plots laid out in a field of rows and columns, whose soil is not even."""

import numpy as np

from genpred_cli.arrays import Floats, Ints

# As shares of the residual variance.
TREND_VARIANCE = 1.0
STRIP_VARIANCE = 0.1  # of the rows, and of the columns
_WAVES = 30
_RANGE = 0.25  # of the smooth trend, as a share of each side


def lay_out(block: Ints, columns: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Each plot's row and column, from 0. The blocks snake along the rows, and are randomised within."""
    place = np.argsort(np.lexsort((rng.random(len(block)), block)))
    row, column = np.divmod(place, columns)
    return row, np.where(row % 2, columns - 1 - column, column)


def soil(row: Ints, column: Ints, rng: np.random.Generator) -> Floats:
    """In residual standard deviations. The smooth part is a sum of random waves, not the spline of the fit."""
    position = np.column_stack([along / (along.max() + 1) for along in (row, column)])
    waves = np.cos(position @ rng.normal(0, 1 / _RANGE, (2, _WAVES)) + rng.uniform(0, 2 * np.pi, _WAVES)).sum(axis=1)
    smooth = (waves - waves.mean()) / waves.std() * np.sqrt(TREND_VARIANCE)
    strips = [rng.normal(0, np.sqrt(STRIP_VARIANCE), along.max() + 1)[along] for along in (row, column)]
    return smooth + strips[0] + strips[1]
