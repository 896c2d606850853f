"""Inbreeding by the indirect method (Colleau 2002), a sire at a time on a reduced pedigree (Sargolzaei et al. 2005).

With A = T D T', a progeny's inbreeding is half of its dam's element of A e = T (D T'e), where e marks its sire.
T'e is zero outside the sire's ancestors, and T is needed only for the ancestors of his mates.
"""

import numpy as np

from genpred_cli.arrays import Floats, Ints
from genpred_cli.machine.jit import kernel
from genpred_cli.pedigree.ordering import parents_first, renumber


def inbreeding(sire: Ints, dam: Ints, ploidy: int = 2) -> Floats:
    """The chance that two of an individual's alleles at a locus are identical by descent."""
    if ploidy % 2:
        raise ValueError("a gamete has half of the chromosomes, so the ploidy must be even")
    order = parents_first(sire, dam)
    parents = np.column_stack([renumber(sire, order), renumber(dam, order)])
    progeny = np.flatnonzero((parents >= 0).all(axis=1))
    # A is symmetric, so each mating goes to the parent with more progeny, and the passes are few.
    counts = np.bincount(parents[progeny].ravel(), minlength=len(order))
    swapped = progeny[counts[parents[progeny, 1]] > counts[parents[progeny, 0]]]
    parents[swapped] = parents[swapped, ::-1]
    result = np.empty(len(order))
    result[order] = _by_sire(parents, progeny[np.argsort(parents[progeny, 0], kind="stable")], ploidy)
    return result


def mendelian_variances(sire: Ints, dam: Ints, inbreeding: Floats) -> Floats:
    """The diagonal of D, at any even ploidy. An unknown parent counts as one with F = -1."""
    padded = np.append(inbreeding, -1.0)
    return 0.5 - 0.25 * (padded[sire] + padded[dam])


@kernel
def _by_sire(parents: Ints, progeny: Ints, ploidy: int) -> Floats:
    """`progeny` is sorted by sire. Each array has one more element, which index -1 finds for an unknown parent."""
    size = len(parents)
    inbreeding = np.zeros(size + 1)
    inbreeding[size] = -1
    kinship = np.zeros(size)
    column, sampled = np.zeros(size + 1), np.zeros(size + 1)  # A e and T'e
    visit = np.full(size + 1, -1, np.int32)  # the sire for whom `column` holds
    stack, lineage = np.empty(size + 1, np.int32), np.empty(size, np.int32)
    current = -1
    for child in progeny:
        sire, dam = parents[child, 0], parents[child, 1]
        if sire != current:
            current = visit[size] = sire
            ancestors = lineage[: _unvisited(parents, sire, sire, visit, stack, lineage)]
            sampled[sire] = 1
            for one in ancestors[::-1]:
                sampled[parents[one, 0]] += 0.5 * sampled[one]
                sampled[parents[one, 1]] += 0.5 * sampled[one]
            for one in ancestors:
                first, second = parents[one, 0], parents[one, 1]
                inbreeding[one] = _of_progeny(kinship[one], inbreeding[first], inbreeding[second], ploidy)
                variance = 0.5 - 0.25 * (inbreeding[first] + inbreeding[second])
                column[one] = variance * sampled[one] + 0.5 * (column[first] + column[second])
                sampled[one] = 0
        for one in lineage[: _unvisited(parents, dam, sire, visit, stack, lineage)]:
            column[one] = 0.5 * (column[parents[one, 0]] + column[parents[one, 1]])
        kinship[child] = 0.5 * column[dam]
    for one in range(size):
        inbreeding[one] = _of_progeny(kinship[one], inbreeding[parents[one, 0]], inbreeding[parents[one, 1]], ploidy)
    return inbreeding[:size]


@kernel
def _of_progeny(kinship: float, of_sire: float, of_dam: float, ploidy: int) -> float:
    """Two alleles come from one gamete or from both. `kinship` is half of the parents' element of A."""
    return (kinship + (ploidy - 2) / 4 * (max(of_sire, 0.0) + max(of_dam, 0.0))) / (ploidy - 1)


@kernel
def _unvisited(parents: Ints, start: int, mark: int, visit: Ints, stack: Ints, lineage: Ints) -> int:
    """Mark `start` and its ancestors, list those that were not marked with parents first, and count them."""
    stack[0], depth, count = start, int(visit[start] != mark), 0
    while depth:
        one = stack[depth - 1]
        parent = parents[one, 0] if visit[parents[one, 0]] != mark else parents[one, 1]
        if visit[parent] != mark:
            stack[depth] = parent
            depth += 1
        else:
            visit[one], lineage[count] = mark, one
            count += 1
            depth -= 1
    return count
