"""How the candidates' alleles correspond to the fit's: the same, swapped, or named on the other strand.

Only the names of alleles decide, and never how common they are among the candidates.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from genpred_cli.arrays import Bools, Names
from genpred_cli.findings import Findings
from genpred_cli.genotypes.markers import Markers
from genpred_cli.readers.identifiers import as_series
from genpred_cli.wording import counted, examples

_COMPLEMENT = {"a": "t", "t": "a", "c": "g", "g": "c"}
_STRAY = 0.01  # up to this share of markers may be on another strand than the file's
_ENOUGH_TO_TELL = 20  # markers, to say that a whole file is on the other strand


@dataclass(frozen=True)
class Correspondence:
    """One value per marker of the fit."""

    matched: Bools
    swapped: Bools  # the candidates count the fit's other allele
    undecided: Bools  # A/T or C/G, in a file of both strands
    # One allele is the fit's and the other is foreign, so only homozygotes of the first can be read.
    shares_counted: Bools
    shares_other: Bools


@dataclass(frozen=True)
class _Alleles:
    """In lower case. One that a file does not name is ""."""

    counted: Names
    other: Names

    @classmethod
    def of(cls, markers: Markers) -> Self:
        return cls(*(as_series(names).str.to_lowercase().to_numpy() for names in (markers.counted, markers.other)))

    def swapped(self) -> "_Alleles":
        return _Alleles(self.other, self.counted)

    def complemented(self) -> "_Alleles":
        return _Alleles(*(as_series(names).replace(_COMPLEMENT).to_numpy() for names in (self.counted, self.other)))

    def agree(self, fit: "_Alleles") -> Bools:
        """An unnamed allele agrees with any that is not named in the other role."""
        crossed = _equal(self.counted, fit.other) | _equal(self.other, fit.counted)
        return ~(_differ(self.counted, fit.counted) | _differ(self.other, fit.other) | crossed)

    def orientation(self, fit: "_Alleles") -> np.ndarray:
        """1 where both count the same allele, -1 where they are swapped, and 0 where neither can be."""
        return np.where(self.agree(fit), 1, np.where(self.swapped().agree(fit), -1, 0))


def correspondence(fit: Markers, new: Markers, found: Bools, findings: Findings) -> Correspondence:
    """`new` has a marker for each of the `fit`, which means nothing where it is not `found`."""
    trained, named = _Alleles.of(fit), _Alleles.of(new)
    direct = found * named.orientation(trained)
    opposite = found * named.complemented().orientation(trained)
    complemented = (direct == 0) & (opposite != 0)
    symmetric = direct * opposite < 0  # A/T and C/G: a change of strand looks like a swap
    telling = np.count_nonzero((direct == 0) != (opposite == 0))
    share = complemented.sum() / max(telling, 1)
    orientation = np.where(complemented, opposite, direct)
    undecided = np.zeros(len(fit), bool)
    if share <= _STRAY:
        outcome = "were taken to be on the strand of the fit, as nearly all others are"
    elif share >= 1 - _STRAY and telling >= _ENOUGH_TO_TELL:
        outcome = "were taken to be on the other strand too"
        orientation[symmetric] = opposite[symmetric]
    else:
        outcome = "were given the training mean. Bring both files to one strand to use them"
        undecided = symmetric
    findings.add("marker", fit.names[complemented], "the candidates name it on the other strand", "complemented")
    if complemented.any() and symmetric.any():
        findings.warn(
            f"The candidates name {counted(complemented.sum(), 'marker')} on the other strand. The alleles A/T and "
            f"C/G do not show their strand, and the markers with them ({examples(fit.names[symmetric])}) {outcome}."
        )
    clashing = found & (orientation == 0) & (share <= _STRAY)
    crossed = _equal(named.counted, trained.other) | _equal(named.other, trained.counted)
    return Correspondence(
        matched=(orientation != 0) & ~undecided,
        swapped=((orientation < 0) & ~undecided) | (clashing & crossed),
        undecided=undecided,
        shares_counted=clashing & (_equal(trained.counted, named.counted) | _equal(trained.counted, named.other)),
        shares_other=clashing & (_equal(trained.other, named.counted) | _equal(trained.other, named.other)),
    )


def _equal(one: Names, another: Names) -> Bools:
    return (one == another) & (one != "")


def _differ(one: Names, another: Names) -> Bools:
    return (one != another) & (one != "") & (another != "")
