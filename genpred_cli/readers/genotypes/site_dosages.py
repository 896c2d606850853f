"""The dosages of VCF and BCF sites that have DS or GP: one value from a call's fields, checked against its GT."""

from dataclasses import dataclass

import numpy as np

from genpred_cli.arrays import Bools, Bytes, Floats
from genpred_cli.machine import jit

# What is to be said of a site, as bits.
COUNTS_REF, CONTRADICTS, HAPLOIDS_DOUBLED = 1, 2, 4


@dataclass(frozen=True)
class CallFields:
    """Sites x samples, with NaN for what a call lacks."""

    hard: Floats  # from GT, from 0 to the ploidy
    soft: Floats  # DS as it is written, else the mean of GP from 0 to the ploidy
    haploid: Bools  # whether `soft` is the DS of a GT with one allele, which may be missing

    @staticmethod
    def empty(sites: int, samples: int) -> "CallFields":
        shape = sites, samples
        return CallFields(np.empty(shape, np.float32), np.empty(shape, np.float32), np.empty(shape, np.bool_))

    def settle(self, ploidy: int) -> tuple[Bytes, Floats]:
        """Make `soft` the dosages. Returns each site's bits, and the count and summed dosage of ALT homozygotes."""
        remarks, homozygotes = np.zeros(len(self.soft), np.uint8), np.zeros(2)
        _settle(self.hard, self.soft, self.haploid, ploidy, remarks, homozygotes)
        return remarks, homozygotes


@jit.kernel
def mean_copies(values: Floats, ploidy: int) -> float:
    """The dosage that a GP implies. NaN if it is missing or all zero, and infinity if it is no GP of this ploidy.

    VCF 4.3 has probabilities, which are rescaled to a sum of 1. VCF 4.2 has them on the Phred scale.
    """
    largest = 0.0
    for value in values:
        if value != value:
            return np.nan
        largest = max(largest, value if value >= 0 else np.inf)
    if largest == 0:
        return np.nan
    if largest == np.inf or (len(values) != 2 and len(values) != ploidy + 1):
        return np.inf
    phred = largest > 1.001
    total = copies = 0.0
    for k in range(len(values)):
        probability = 10.0 ** (-0.1 * values[k]) if phred else values[k]
        total += probability
        copies += k * probability
    if phred and not 0.75 < total < 1.3:
        return np.inf
    return copies / total * ploidy / (len(values) - 1)


@jit.summing_kernel
def _settle(hard: Floats, soft: Floats, haploid: Bools, ploidy: int, remarks: Bytes, homozygotes: Floats) -> None:
    for site in range(len(soft)):
        calls, dosages = hard[site], soft[site]
        haploids = compared = against = against_turned = 0
        for k in range(len(calls)):
            haploids += haploid[site, k]
        if haploids:
            remarks[site] |= _scale_haploids(dosages, haploid[site], ploidy)
        top = np.float32(ploidy)
        for k in range(len(calls)):
            against += _contradicts(calls[k], dosages[k], top)
            against_turned += _contradicts(calls[k], top - dosages[k], top)
        turned = against > 10 * against_turned
        remarks[site] |= COUNTS_REF if turned else CONTRADICTS if against else 0
        total = 0.0
        for k in range(len(calls)):
            dosage = top - dosages[k] if turned else dosages[k]
            homozygote = (calls[k] == top) & (dosage == dosage)
            compared += homozygote
            total += float(dosage) if homozygote else 0.0
            dosages[k] = dosage if dosage == dosage else calls[k]
        homozygotes[0] += compared
        homozygotes[1] += total


@jit.kernel
def _scale_haploids(dosages: Floats, haploid: Bools, ploidy: int) -> int:
    """A haploid's DS runs from 0 to 1, unless the site shows that its writer doubled it already."""
    for k in range(len(dosages)):
        if haploid[k] and dosages[k] > 1:
            return HAPLOIDS_DOUBLED
    for k in range(len(dosages)):
        if haploid[k]:
            dosages[k] *= ploidy
    return 0


@jit.kernel
def _contradicts(call: float, dosage: float, ploidy: np.float32) -> bool:
    """The mean lies at most about halfway from the likeliest genotype to either end. The rest is slack."""
    end = dosage + dosage - call  # to which the mean is halfway
    return bool((end < np.float32(-0.25) * ploidy) | (end > np.float32(1.25) * ploidy))
