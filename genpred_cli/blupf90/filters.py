"""preGSf90's quality control. Frequencies and call rates are those of the whole file, before any animal is dropped."""

import numpy as np

from genpred_cli import jit
from genpred_cli.arrays import Bools, Bytes, Floats, Ints, Names
from genpred_cli.blupf90.options import Options
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings, examples
from genpred_cli.genotypes.matrix import MarkerStatistics
from genpred_cli.genotypes.packed import PackedGenotypes
from genpred_cli.genotypes.packing import pack
from genpred_cli.readers.panel import Panel
from genpred_cli.threads import run_split

_ROUNDING = 1e-12  # a value at a threshold passes it


def passing(
    panel: Panel, statistics: MarkerStatistics, parents: Ints, options: Options, findings: Findings
) -> tuple[Bools, Bools]:
    """Which samples and markers stay. `parents` is 2 x samples: the sample of each sire and dam, or -1."""
    samples, markers = (np.ones(size, bool) for size in panel.matrix.shape)
    if not options.quality_control:
        return samples, markers

    def drop(kept: Bools, failed: Bools, reason: str) -> None:
        kind, names = ("sample", panel.samples) if kept is samples else ("marker", panel.markers.names)
        findings.add(kind, names[failed & kept], reason, "dropped")
        kept &= ~failed
        if not kept.any():
            remedy = "Check the genotypes and their XrefID, or add OPTION no_quality_control."
            raise InputError(
                f"No {kind} of the genotypes is left. The last were dropped for: {reason}.", remedy, panel.file
            )

    minor = np.minimum(statistics.mean, 2 - statistics.mean) / 2
    rate = statistics.calls / len(samples)
    drop(markers, rate < options.min_call_rate - _ROUNDING, f"call rate below {options.min_call_rate:g}")
    drop(markers, (minor == 0) & options.drop_monomorphic, "monomorphic")
    drop(markers, minor < options.min_maf - _ROUNDING, f"minor allele frequency below {options.min_maf:g}")
    rate = panel.matrix.calls_per_individual() / len(markers)
    drop(samples, rate < options.min_sample_call_rate - _ROUNDING, f"call rate below {options.min_sample_call_rate:g}")

    side, progeny = np.nonzero((parents >= 0) & samples & samples[parents])
    if options.parentage == 0 or not len(progeny):
        return samples, markers
    if not isinstance(panel.matrix, PackedGenotypes):
        findings.warn(f"{panel.file} has fractional dosages, so parents and progeny were not checked for conflicts.")
        return samples, markers
    pairs = np.array([progeny, parents[side, progeny]], np.int64)
    by_marker, by_pair = _conflicts(panel.matrix.codes, pairs, markers)
    faulty = (100 * by_marker > options.marker_conflicts * len(progeny)) & (len(progeny) >= options.fewest_pairs)
    if faulty.any() and options.parentage == 3:
        drop(markers, faulty, f"conflicts in over {options.marker_conflicts:g}% of the pairs of parent and progeny")
        by_pair = _conflicts(panel.matrix.codes, pairs, markers)[1]
        if not options.line("exclusion_threshold_snp"):
            findings.warn(
                f"{faulty.sum():,} marker(s) were dropped for conflicts in over 10% of the pairs of parent and "
                "progeny. Some versions of preGSf90 may take 20%: set OPTION exclusion_threshold_snp."
            )
    conflicting = np.zeros(len(samples), bool)
    conflicting[progeny[100 * by_pair > options.sample_conflicts * len(markers)]] = True
    reason = f"conflicts with a parent at over {options.sample_conflicts:g}% of the markers"
    if options.parentage == 3:
        drop(samples, conflicting, reason)
    else:
        findings.add("sample", panel.samples[conflicting], reason, "kept")
    _warn_of_conflicts(panel.samples[conflicting], options, findings)
    return samples, markers


def _warn_of_conflicts(names: Names, options: Options, findings: Findings) -> None:
    if len(names):
        fate = "dropped, as preGSf90 drops them" if options.parentage == 3 else "kept"
        findings.warn(
            f"The genotypes of {examples(names)} conflict with a parent's, and were {fate}. If there are many, check "
            "that the XrefID and the pedigree come from the same run of renumf90."
        )


def _conflicts(codes: Bytes, pairs: Ints, markers: Bools) -> tuple[Floats, Floats]:
    """The opposite homozygotes at these markers, counted by marker and by pair."""
    chosen = pack(markers[None].astype(np.uint8))[:, 0] & 0x55
    by_marker = np.zeros((len(codes), 4))
    parts = []

    def count(start: int, stop: int) -> None:
        by_pair = np.zeros(pairs.shape[1])
        _count_opposites(codes[start:stop], chosen[start:stop], pairs, by_marker[start:stop], by_pair)
        parts.append(by_pair)

    run_split(count, len(codes))
    return by_marker.ravel()[: len(markers)], np.sum(parts, axis=0)


@jit.kernel
def _count_opposites(codes: Bytes, chosen: Bytes, pairs: Ints, by_marker: Floats, by_pair: Floats) -> None:
    for quad in range(len(codes)):
        row = codes[quad]
        for pair in range(pairs.shape[1]):
            own, parent = np.int64(row[pairs[0, pair]]), np.int64(row[pairs[1, pair]])
            opposite = ~(own | parent) & (own ^ parent) >> 1 & chosen[quad]  # the codes 0 and 2
            if opposite:
                for k in range(4):
                    by_marker[quad, k] += opposite >> 2 * k & 1
                    by_pair[pair] += opposite >> 2 * k & 1
