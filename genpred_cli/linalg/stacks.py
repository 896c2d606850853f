"""Arithmetic on stacks of small matrices, whose last two axes are the rows and columns."""

import numpy as np

from genpred_cli.arrays import Floats, Ints


def transposed(stack: Floats) -> Floats:
    return stack.swapaxes(-1, -2)


def inverted(stack: Floats) -> Floats:
    """One trait is the usual case, and LAPACK is slow on its 1 x 1 matrices."""
    return 1 / stack if stack.shape[-1] == 1 else np.linalg.inv(stack)


def in_series(first: Floats, second: Floats) -> Floats:
    """inv(inv(first) + second), where either may be singular: information after noise, or the reverse."""
    return inverted(np.eye(first.shape[-1]) + first @ second) @ first


def diagonals(stack: Floats) -> Floats:
    return np.diagonal(stack, axis1=-2, axis2=-1)


def add_at(totals: Floats, index: Ints, stack: Floats) -> None:
    size = totals[0].size
    np.add.at(totals.reshape(-1), (index[:, None].astype(np.int64) * size + np.arange(size)).ravel(), stack.ravel())
