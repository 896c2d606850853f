"""Dense algebra on matrices whose rows and columns run by response, and on the scores of many individuals."""

from collections.abc import Iterator

import numpy as np

from genpred_cli.arrays import Floats, Ints

_SLICE = 1 << 22  # elements of a dense temporary


def batches(count: int, width: int) -> Iterator[Ints]:
    """Of `range(count)`, for a temporary that is this wide."""
    step = max(_SLICE // max(width, 1), 16)
    return (np.arange(start, min(start + step, count)) for start in range(0, count, step))


def add_products(total: Floats, scores: Floats, blocks: Floats) -> None:
    """Add  sum_i N_i[k, l] f_ik f_il'  to the block (k, l), for l <= k. `scores` is i x responses x columns."""
    width = scores.shape[2]
    for k in np.flatnonzero(blocks.diagonal(axis1=1, axis2=2).any(axis=0)):
        observed = np.flatnonzero(blocks[:, k, k])
        linked = slice(np.flatnonzero(blocks[:, k].any(axis=0))[0], k + 1)
        weighted = (blocks[observed, k, linked, None] * scores[observed, linked]).reshape(len(observed), -1)
        total[k * width : (k + 1) * width, linked.start * width : (k + 1) * width] += scores[observed, k].T @ weighted


def block_quadratics(rows: Floats, matrix: Floats, starts: Ints) -> Floats:
    """Rows x responses x responses: f_k' matrix_kl f_l, where response k has the columns from `starts[k]`."""
    result = np.empty((len(rows), len(starts), len(starts)))
    widths = np.diff(starts, append=rows.shape[1])
    for k, stop in enumerate(starts + widths):
        products = rows[:, starts[k] : stop] @ matrix[starts[k] : stop, :stop]
        if np.ptp(widths):
            sums = np.add.reduceat(np.multiply(products, rows[:, :stop], out=products), starts[: k + 1], axis=1)
        else:  # twice as fast for narrow blocks
            sums = np.einsum("ile,ile->il", *(f.reshape(len(rows), k + 1, -1) for f in (products, rows[:, :stop])))
        result[:, k, : k + 1] = result[:, : k + 1, k] = sums
    return result


def contrast_covariances(inverse: Floats, contrasts: Floats) -> list[Floats]:
    """For each contrast c, the covariance of its effects:  sum_kl c_k c_l inverse_kl."""
    responses = contrasts.shape[1]
    blocks = inverse.reshape(responses, len(inverse) // responses, responses, -1)
    rows = (sum(contrast[k] * blocks[k] for k in np.flatnonzero(contrast)) for contrast in contrasts)
    return [contrast @ row for contrast, row in zip(contrasts, rows, strict=True)]


def quadratics(scores: Floats, covariances: list[Floats]) -> Floats:
    """Individuals x covariances: f_i' covariance f_i."""
    return np.column_stack([np.einsum("ij,ij->i", scores @ covariance, scores) for covariance in covariances])
