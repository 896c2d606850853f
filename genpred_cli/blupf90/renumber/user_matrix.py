"""The FILE of a blupf90 random group that is the user's own matrix, or its inverse."""

from pathlib import Path

import numpy as np
import polars as pl
from scipy import sparse

from genpred_cli.blupf90.parse.job import RandomGroup
from genpred_cli.blupf90.renumber.columns import MORE_LEVELS, codes, numbers, read_columns
from genpred_cli.blupf90.renumber.levels import Levels, Related
from genpred_cli.covariance.sparse import GivenInverse
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.linalg.dense import invert
from genpred_cli.machine.memory import require_memory
from genpred_cli.readers.source import Source


def user_matrix(group: RandomGroup, count: int, findings: Findings) -> Related:
    """Row, column and value, for one triangle: of the inverse for `user_file`, and else of the matrix itself."""
    path = Path(str(group.file))
    if b"\0\0\0" in Source(path, findings).start(4):
        problem = f"'{path}' is a binary file of Fortran, such as preGSf90's Gi. {group.kind} needs text."
        raise group.line.error(problem, "Write 'row column value' lines by level, or use OPTION SNP_file instead.")
    table = read_columns(path, 3, findings)
    pair = np.array([codes(table, column, 1, count, MORE_LEVELS) for column in (1, 2)])
    pair.sort(axis=0)
    repeated = ~pl.Series(pair[0].astype(np.int64) * (count + 1) + pair[1]).is_first_distinct().to_numpy()
    table.reject(repeated, 1, "starts an element that came before", "Give one triangle, with each element once.")
    levels = Levels.numbered(np.flatnonzero(np.bincount(pair.ravel())))
    upper = sparse.csr_array((numbers(table, 3), tuple(levels.places(count)[pair])), shape=(len(levels),) * 2)
    matrix = upper + sparse.triu(upper, 1).T
    try:
        return Related(levels, GivenInverse(matrix if group.kind == "user_file" else _inverted(matrix)), count)
    except np.linalg.LinAlgError:
        remedy = "Check that it is whole, with its diagonal. Add a little to the diagonal of a singular matrix."
        raise InputError(f"The matrix of {group.kind} is not positive definite.", remedy, table.file) from None


def _inverted(matrix: sparse.sparray) -> sparse.csr_array:
    size = matrix.shape[0]
    require_memory(60 * size**2, "the inverse of the user's matrix", "Give the inverse, as user_file.")
    return sparse.csr_array(invert(matrix.toarray())[0])
