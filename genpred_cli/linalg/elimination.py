"""The plan of a Cholesky factor with a sparse head and a dense tail, and its cost before any of it is computed.

Equations are eliminated in a minimum-degree order. The last ones fill in whatever the order, so from a cut onwards
they are one dense matrix for LAPACK. A block that is dense from the start, such as that of G, goes last of all.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Ints
from genpred_cli.linalg.cholesky import sparse_order
from genpred_cli.linalg.symbolic import Symbolic

_SCATTERED = 100.0  # operations of dense BLAS that take as long as one on scattered elements


class Elimination:
    def __init__(self, pattern: sparse.sparray, last: Ints) -> None:
        """`pattern` is symmetric. It need not hold the elements among `last`, which end the order as given."""
        pattern = sparse.csc_array(pattern)
        order = sparse_order(pattern)
        self._symbolic = Symbolic(pattern, np.concatenate([order[~np.isin(order, last)], last]))
        self.order, self.place = self._symbolic.order, self._symbolic.place
        self.size = len(order)
        counts = self._symbolic.counts(self.size - len(last))
        self._counts = np.zeros(0, np.int64) if counts is None else counts  # past counting, all is taken as dense
        heads = np.concatenate([[0.0], np.cumsum(_SCATTERED * (self._counts + 3.0) ** 2)])
        costs = heads + (self.size - np.arange(len(heads), dtype=float)) ** 3
        self.head = int(costs.argmin())
        self.tail = self.size - self.head
        self.operations = float(costs[self.head])  # of the factor and its selected inverse, as if all were dense
        self.bytes = 12 * int(self._counts[: self.head].sum()) + 8 * self.tail**2

    @cached_property
    def columns(self) -> tuple[Ints, Ints]:
        """The pointers and the sorted rows of the head's columns, each of which starts with its diagonal."""
        return self._symbolic.columns(self._counts[: self.head])
