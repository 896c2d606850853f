"""An approximate minimum degree order (Amestoy, Davis and Duff 1996), for large matrices where CHOLMOD is absent.

SciPy's own takes minutes once the factor fills in, and can neither give up nor be interrupted.

An eliminated variable becomes an element: the clique of its neighbours. It absorbs the elements that it belonged to.
Each variable lists its elements and the neighbours that share none with it, and that list never grows.
"""

import numpy as np
from scipy import sparse

from genpred_cli.arrays import Ints
from genpred_cli.machine.jit import kernel

_VARIABLE, _ABSORBED = -1, -2  # in place of an element's size
_DENSE = 0.8  # when a pivot is linked to this share of what is left, the order of the rest hardly matters
_ELEMENTS_PER_CALL = 300_000  # of the factor. Signals are heard between calls.


def minimum_degree(pattern: sparse.csc_array, most_elements: float = np.inf) -> Ints:
    """`pattern` is symmetric. Once the factor has `most_elements`, the rest is ordered by its degree at that point."""
    size = pattern.shape[0]
    starts, lists = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32)
    lengths = np.diff(starts)
    degrees, sizes = lengths.copy(), np.full(size, _VARIABLE)
    members, offsets = np.empty(2 * len(lists) + size, np.int32), np.zeros(size + 1, np.int64)
    order = np.empty(size, np.int64)
    done = elements = 0
    while done < size and elements <= most_elements:
        budget = max(_ELEMENTS_PER_CALL, size)
        done, added = _eliminate(starts, lengths, lists, degrees, sizes, members, offsets, order, done, budget)
        elements += added
        if added < budget:
            break
    rest = np.flatnonzero(sizes == _VARIABLE)
    order[done:] = rest[np.argsort(degrees[rest], kind="stable")]
    return order


@kernel
def _eliminate(
    starts: Ints, lengths: Ints, lists: Ints, degrees: Ints, sizes: Ints, members: Ints, offsets: Ints,
    order: Ints, done: int, budget: int,
) -> tuple[int, int]:  # fmt: skip
    """Go on until the factor has grown by `budget` or the rest is dense. Returns the number done, and that growth.

    An element's variables stand in `members` from its offset. The last offset is where free space starts.
    """
    size, added, least = len(order), 0, 0
    # Variables of one degree form a ring, which starts at the node size + degree.
    after, before = np.arange(2 * size + 1), np.arange(2 * size + 1)
    for variable in range(size):
        if sizes[variable] == _VARIABLE:
            _link(after, before, variable, size + degrees[variable])
    seen, outside = np.full(size, -1), np.zeros(size, np.int64)
    while done < size and added < budget:
        while after[size + least] >= size:
            least += 1
        pivot = after[size + least]
        _unlink(after, before, pivot)
        if offsets[size] + size > len(members):
            _compact(members, offsets, sizes, order[:done])

        first = stop = offsets[size]
        seen[pivot] = pivot
        for entry in range(starts[pivot], starts[pivot] + lengths[pivot]):
            node = lists[entry]
            is_variable = sizes[node] == _VARIABLE
            for k in range(1 if is_variable else sizes[node]):
                variable = node if is_variable else members[offsets[node] + k]
                if seen[variable] != pivot:
                    seen[variable] = pivot
                    members[stop] = variable
                    stop += 1
            if not is_variable:
                sizes[node] = _ABSORBED

        # How many variables each neighbouring element has outside the new one.
        for variable in members[first:stop]:
            for entry in range(starts[variable], starts[variable] + lengths[variable]):
                node = lists[entry]
                if sizes[node] >= 0:
                    outside[node] = (outside[node] if seen[node] == pivot else sizes[node]) - 1
                    seen[node] = pivot

        for variable in members[first:stop]:
            kept, degree = starts[variable], stop - first - 1
            for entry in range(starts[variable], starts[variable] + lengths[variable]):
                node = lists[entry]
                if sizes[node] >= 0 and outside[node] == 0:
                    sizes[node] = _ABSORBED
                if sizes[node] >= 0 or (sizes[node] == _VARIABLE and seen[node] != pivot):
                    degree += outside[node] if sizes[node] >= 0 else 1
                    lists[kept] = node
                    kept += 1
            lists[kept] = pivot
            lengths[variable] = kept + 1 - starts[variable]
            degrees[variable] = min(degree, degrees[variable] + stop - first - 1, size)
            least = min(least, degrees[variable])
            _unlink(after, before, variable)
            _link(after, before, variable, size + degrees[variable])

        offsets[pivot], offsets[size] = first, stop
        sizes[pivot] = stop - first
        order[done] = pivot
        done += 1
        added += sizes[pivot] + 1
        if sizes[pivot] > _DENSE * (size - done):
            break
    return done, added


@kernel
def _link(after: Ints, before: Ints, node: int, ring: int) -> None:
    after[node], before[node] = after[ring], ring
    before[after[ring]] = node
    after[ring] = node


@kernel
def _unlink(after: Ints, before: Ints, node: int) -> None:
    after[before[node]] = after[node]
    before[after[node]] = before[node]


@kernel
def _compact(members: Ints, offsets: Ints, sizes: Ints, elements: Ints) -> None:
    """Close the gaps that absorbed elements left."""
    free = 0
    for element in elements:
        for k in range(sizes[element]):
            members[free + k] = members[offsets[element] + k]
        offsets[element] = free
        free += max(sizes[element], 0)
    offsets[-1] = free
