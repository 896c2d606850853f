"""The inverse of a dense, positive definite matrix."""

import numpy as np
from scipy.linalg import lapack

from genpred_cli.arrays import Floats

_SLICE = 256  # rows mirrored at a time, which changes only the speed


def invert(lower: Floats, least_condition: float = 0.0) -> tuple[Floats, float]:
    """The whole inverse, in the place of the lower triangle, and the logarithm of the matrix's determinant.

    Raises `LinAlgError` unless the matrix is positive definite, with a reciprocal condition number of at least that.
    """
    norm = len(lower) * lower.diagonal().max(initial=0)  # bounds the 1-norm
    by_columns = lower.flags.f_contiguous  # LAPACK takes the other order as the upper triangle, without a copy
    factor, failed = lapack.dpotrf(lower if by_columns else lower.T, lower=by_columns, overwrite_a=True, clean=False)
    if failed or (least_condition and lapack.dpocon(factor, norm, "L" if by_columns else "U")[0] < least_condition):
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    log_determinant = 2 * float(np.log(factor.diagonal()).sum())
    inverse = lapack.dpotri(factor, lower=by_columns, overwrite_c=True)[0]
    inverse = inverse if by_columns else inverse.T
    for start in range(0, len(inverse), _SLICE):
        block, below = slice(start, start + _SLICE), slice(start + _SLICE, None)
        inverse[block, block] = np.tril(inverse[block, block]) + np.tril(inverse[block, block], -1).T
        inverse[block, below] = inverse[below, block].T
    return inverse, log_determinant
