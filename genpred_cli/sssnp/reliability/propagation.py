"""Prediction error variances (PEV) by passing information up and down the pedigree, in the manner of Tier and Meyer.

This is Gaussian belief propagation, exact in a pedigree without loops. An individual's effects x have the prior I
(see `terms`). Progeny and their records depend on the parents only through the mating's effect f, which holds the
parent average and then the dam's maternal effect:

    f = E_sire x_sire + E_dam x_dam,      [x; maternal effect] = f + [m; 0],      Var(m) = M.

With W the information on the left side, from the individual's records and progeny,

    PEV(x | f) = C = inv(inv(M) + W_xx),      its regression on f is  K = [I 0] - C W_x.,
    and the information on f is  W - W_.x C W_x. .

The genotyped are cut off from their parents. Their M is the PEV that the genomic model gives them without their own
information. To a parent without genotype they count as progeny, with the information that their markers add.
"""

from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.linalg.stacks import add_at, diagonals, in_series, inverted, transposed
from genpred_cli.machine.jit import kernel
from genpred_cli.pedigree.relationship import Relationship
from genpred_cli.sssnp.reliability.information import UNEXPLAINED, Information

SIRE, DAM = 0, 1


@dataclass
class _Generation:
    """Arrays of matings start with an axis for the sire and the dam."""

    members: Ints
    mating: Ints  # of each member
    parents: Ints  # 0 where unknown
    inheritance: Floats  # E; a selfed parent has both as the sire
    related: Floats  # per mating: a_sd / (a_ss a_dd)
    parents_pev: Floats  # without this mating's progeny
    from_progeny: Floats  # the information on f
    to_parents: Floats  # the information on x


class Propagation:
    def __init__(self, pedigree: Relationship, information: Information, factors: int) -> None:
        """The first `factors` effects in x are genetic."""
        self.pedigree = pedigree
        self.information = information
        self.size = information.maternal.shape[1]  # of x
        self.is_genetic = np.arange(self.size) < factors
        self.from_progeny = np.zeros((pedigree.size, self.size, self.size))  # the information on x
        self.pev = np.zeros(self.from_progeny.shape)
        self.genetic_pev = self.pev[:, :factors, :factors]
        self.is_genotyped = np.zeros(pedigree.size, bool)
        self.genomic_pev = np.where(self.is_genetic, UNEXPLAINED, np.ones((pedigree.size, 1)))  # a first guess
        self.has_genomic_pev = False
        self.from_markers = np.zeros((pedigree.size, self.size))
        depth = _depths(pedigree.sire.astype(np.int64), pedigree.dam.astype(np.int64))
        layers = np.split(np.argsort(depth, kind="stable"), np.cumsum(np.bincount(depth))[:-1])
        self.generations = [self._generation(members) for members in layers]

    def run(self, rounds: int) -> None:
        for _ in range(rounds):
            self._ascend()
            self._descend()

    def cut_off(self, genotyped: Ints) -> None:
        self.is_genotyped[genotyped] = True

    def set_genomic_pev(self, genotyped: Ints, pev: Floats) -> None:
        self.genomic_pev[genotyped, : pev.shape[1]] = pev
        self.has_genomic_pev = True
        self._descend()

    def _ascend(self) -> None:
        """From the youngest up, the information that progeny give their parents."""
        self.from_progeny[:] = 0
        for generation in reversed(self.generations):
            members = generation.members
            generation.from_progeny[:] = 0
            for side, mate in ((SIRE, DAM), (DAM, SIRE)):
                # What the genotyped tell each other is the genomic model's to count.
                parent_is_genotyped = self.is_genotyped[generation.parents[side, generation.mating]]
                cut = self.is_genotyped[members] & (parent_is_genotyped | (not self.has_genomic_pev))
                information = self.with_progeny(self.information.for_parents[side], members)
                np.einsum("ijj->ij", information)[:, : self.size] += self.from_markers[members] * ~cut[:, None]
                # W - W_.x C W_x.
                link = information[:, : self.size]
                on_mating = information - transposed(link) @ self._given_parents(members, information, cut) @ link
                on_mating[cut, : self.size] = on_mating[cut, :, : self.size] = 0
                add_at(generation.from_progeny[side], generation.mating, on_mating)
                # E' inv(inv(information on f) + E_mate PEV(mate) E_mate') E
                noise = _sandwich(generation.inheritance[mate], generation.parents_pev[mate])
                given_mate = in_series(generation.from_progeny[side], noise)
                generation.to_parents[side] = _sandwich(transposed(generation.inheritance[side]), given_mate)
            add_at(self.from_progeny, generation.parents.ravel(), generation.to_parents)

    def _descend(self) -> None:
        """From the oldest down,  PEV(x) = PEV(x | f) + K PEV(f | sire) K' + T PEV(sire) T',  with T the regression."""
        for generation in self.generations:
            members = generation.members
            mating = generation.mating
            cut = self.is_genotyped[members]
            # inv(inv(PEV) - the information from this mating)
            generation.parents_pev = in_series(self.pev[generation.parents], -generation.to_parents)
            on_sire, about_sire = self._given_sire(generation)
            # PEV(f | sire) = inv(inv(Var(f | sire)) + the information on f)
            mating_pev = in_series(about_sire, generation.from_progeny[DAM])
            # The regression of f on the sire, given the progeny:  inv(I + Var(f | sire) information) E
            shrunk = inverted(np.eye(about_sire.shape[1]) + about_sire @ generation.from_progeny[SIRE]) @ on_sire
            through_sire = _sandwich(shrunk, self.pev[generation.parents[SIRE]])
            pev = self._given_parents(members, self.with_progeny(self.information.given_parents, members), cut)
            pev += _sandwich(self._regression(members, DAM, cut), mating_pev[mating])
            pev += _sandwich(self._regression(members, SIRE, cut), through_sire[mating])
            self.pev[members] = pev
            # The markers' information is what the genomic PEV has beyond that of the parent average and m.
            average = diagonals(about_sire + _sandwich(on_sire, generation.parents_pev[SIRE]))[mating[cut], : self.size]
            from_pedigree = average + self.pedigree.mendelian[members[cut], None]
            gain = np.maximum(1 / self.genomic_pev[members[cut]] - 1 / from_pedigree, 0)
            self.from_markers[members[cut]] = gain * self.is_genetic

    def _given_sire(self, generation: _Generation) -> tuple[Floats, Floats]:
        """Without the progeny: the regression of f on the sire's error, and the variance about it.

        Mates share errors as they share genes:  Cov = a_sd (PEV_d / a_dd) (PEV_s / a_ss).
        """
        sire_pev, dam_pev = generation.parents_pev
        dam_on_sire = generation.related * dam_pev * np.outer(self.is_genetic, self.is_genetic)
        on_sire = generation.inheritance[SIRE] + generation.inheritance[DAM] @ dam_on_sire
        return on_sire, _sandwich(generation.inheritance[DAM], dam_pev - _sandwich(dam_on_sire, sire_pev))

    def with_progeny(self, from_records: Floats, members: Ints) -> Floats:
        """W"""
        information = from_records[members]
        information[:, : self.size, : self.size] += self.from_progeny[members]
        return information

    def _given_parents(self, members: Ints, information: Floats, cut: Bools) -> Floats:
        """C"""
        variances = np.where(self.is_genetic, self.pedigree.mendelian[members, None], 1.0)
        variances[cut] = self.genomic_pev[members[cut]]
        return inverted(np.eye(self.size) / variances[:, None] + information[:, : self.size, : self.size])

    def _regression(self, members: Ints, side: int, cut: Bools) -> Floats:
        """K"""
        information = self.with_progeny(self.information.for_parents[side], members)
        pev = self._given_parents(members, information, cut)
        regression = np.eye(self.size, information.shape[1]) - pev @ information[:, : self.size]
        regression[cut, :, : self.size] = 0
        return regression

    def _generation(self, members: Ints) -> _Generation:
        both = np.array([self.pedigree.sire[members], self.pedigree.dam[members]], np.int64)
        _, first, mating = np.unique(both[SIRE] * (self.pedigree.size + 1) + both[DAM], True, True)
        parents = both[:, first]
        maternal = self.information.maternal
        halves = zip(self.pedigree.shares, (0 * maternal, maternal), strict=True)
        inheritance = np.array([np.vstack([share * np.diag(self.is_genetic), rest]) for share, rest in halves])
        inheritance = inheritance[:, None] * (parents >= 0)[:, :, None, None]
        selfed = parents[SIRE] == parents[DAM]
        inheritance[SIRE, selfed] += inheritance[DAM, selfed]
        inheritance[DAM, selfed] = 0
        relationship = 2 * self.pedigree.parents_kinship[members[first]] * ~selfed
        return _Generation(
            members,
            mating,
            parents=np.maximum(parents, 0),
            inheritance=inheritance,
            related=(relationship / self.pedigree.diagonal[parents].prod(axis=0))[:, None, None],
            parents_pev=np.tile(UNEXPLAINED * np.eye(self.size), (*parents.shape, 1, 1)),  # a first guess
            from_progeny=np.zeros((*parents.shape, inheritance.shape[2], inheritance.shape[2])),
            to_parents=np.zeros((*parents.shape, self.size, self.size)),
        )

    def descended(self, genotyped: Ints, variances: Floats) -> Floats:
        """What independent variances of the genotyped give their descendants."""
        result = np.zeros(self.pedigree.size)
        result[genotyped] = variances
        for generation in self.generations:
            free = ~self.is_genotyped[generation.members]
            averages = (generation.inheritance[:, :, 0, 0] ** 2 * result[generation.parents]).sum(axis=0)
            result[generation.members[free]] = averages[generation.mating[free]]
        return result


def _sandwich(outer: Floats, inner: Floats) -> Floats:
    return outer @ inner @ transposed(outer)


@kernel
def _depths(sire: Ints, dam: Ints) -> Ints:
    depth = np.full(len(sire) + 1, -1)  # the last is an unknown parent's
    for i in range(len(sire)):
        depth[i] = 1 + max(depth[sire[i]], depth[dam[i]])
    return depth[:-1]
