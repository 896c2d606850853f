"""Candidates' genotypes, brought to the markers, order, counted alleles and coding of a fit."""

from dataclasses import dataclass

import numpy as np

from genpred_cli import wording
from genpred_cli.arrays import Bools, Ints, Names
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.genotypes.dense import DenseGenotypes
from genpred_cli.genotypes.in_place import swap_alleles
from genpred_cli.genotypes.markers import Markers
from genpred_cli.genotypes.matrix import Coding, Genotypes
from genpred_cli.genotypes.packed import PackedGenotypes
from genpred_cli.genotypes.packing import MISSING, pack
from genpred_cli.params.schema import GenotypeParams
from genpred_cli.progress import Progress
from genpred_cli.readers.genotypes.formats import read_genotypes
from genpred_cli.readers.genotypes.reading import Expected
from genpred_cli.readers.identifiers import as_series, index_in
from genpred_cli.readers.panel import Panel
from genpred_cli.wording import examples

LEAST_OVERLAP = 0.5
_ENOUGH_TO_DETECT = 20  # samples; fewer may lack the value that tells their coding from another


@dataclass(frozen=True)
class Training:
    markers: Markers
    scores: Coding
    markers_read: int  # before quality control
    coding: str | None  # of a numeric table


def read_candidates(params: GenotypeParams, training: Training, findings: Findings, progress: Progress) -> Panel:
    """Where the values do not show a table's coding, it is that of the training genotypes."""
    expected, own = Expected(markers=training.markers.names), Findings()
    fallback = training.coding if params.coding is None else None
    try:
        panel = read_genotypes(params, own, progress, expected)
    except InputError:
        if fallback is None:
            raise
    else:
        doubtful = params.coding is None and panel.coding == "01" and len(panel.samples) < _ENOUGH_TO_DETECT
        if doubtful and fallback != "01":
            findings.warn(
                f"{panel.file} holds only 0 and 1, which were read in the coding {fallback or '01'}. "
                "If that is wrong, give the right one, as in --set genotypes.coding=012."
            )
        if not doubtful or fallback in (None, "01"):
            findings.entries += own.entries
            findings.warnings += own.warnings
            return panel
    progress.note(f"Reading them again in the coding of the training genotypes, {fallback}.")
    return read_genotypes(params.model_copy(update={"coding": fallback}), findings, progress, expected)


def aligned(panel: Panel, training: Training, findings: Findings, progress: Progress) -> Genotypes:
    """A marker that the candidates lack is missing in all of them, and so takes its training mean."""
    markers = training.markers
    _refuse_other_numbering(panel, training)
    place = index_in(as_series(markers.names), as_series(panel.markers.names))
    found, place = place >= 0, np.maximum(place, 0)
    matrix = panel.matrix.take(markers=place)
    counted, other = panel.markers.counted[place], panel.markers.other[place]
    same, swapped = (found & match for match in _match_alleles(markers, counted, other, matrix, panel.ploidy))
    usable = found & (same | swapped)
    _account(panel, markers, found, usable, findings)
    findings.add("marker", markers.names[swapped], "the candidates count its other allele", "flipped")
    progress.note(
        f"Markers: {usable.sum():,} of the fit's {len(usable):,} match, {swapped.sum():,} of them flipped; "
        f"{(~usable).sum():,} absent."
    )
    swap_alleles(matrix, swapped, panel.ploidy)
    _blank(matrix, ~usable)
    unnamed = usable & (((counted == "") & (other == "")) | ((markers.counted == "") & (markers.other == "")))
    if unnamed[usable].all() and ((counted != "").any() or (markers.counted != "").any()):
        findings.warn("Only one of the two sets of genotypes names its alleles. Both were taken to count the same one.")
    _compare_frequencies(matrix, training.scores, np.flatnonzero(unnamed), panel, findings)
    return matrix.coded(training.scores)


def _match_alleles(
    markers: Markers, counted: Names, other: Names, calls: Genotypes, ploidy: int
) -> tuple[Bools, Bools]:
    """Where the candidates count the training allele, and where the other.

    An allele that no candidate carries is passed over: HapMap files are known to list wrong ones.
    """
    statistics = calls.marker_statistics()
    counted = np.where(statistics.mean > 0, counted, "")
    other = np.where((statistics.mean < ploidy) & (statistics.calls > 0), other, "")
    same = _agree(markers.counted, counted) & _agree(markers.other, other) & ~_crossed(markers, counted, other)
    return same, ~same & _agree(markers.counted, other) & _agree(markers.other, counted)


def _agree(one: Names, other: Names) -> Bools:
    """An allele that a file does not name agrees with any."""
    lower = (as_series(names).str.to_lowercase().to_numpy() for names in (one, other))
    return np.equal(*lower) | (one == "") | (other == "")


def _crossed(markers: Markers, counted: Names, other: Names) -> Bools:
    return ((other != "") & (other == markers.counted)) | ((counted != "") & (counted == markers.other))


def _refuse_other_numbering(panel: Panel, training: Training) -> None:
    """Markers without names match by their place, which means nothing on another chip."""
    count = len(panel.markers)
    numbered = np.array_equal(panel.markers.names, np.arange(1, count + 1).astype(str).astype(object))
    if numbered and count != training.markers_read:
        raise InputError(
            f"Its {count:,} markers have no names, and the training genotypes had {training.markers_read:,}.",
            "Give the same markers in the same order, or a format that names them.",
            panel.file,
        )


def _account(panel: Panel, markers: Markers, found: Bools, usable: Bools, findings: Findings) -> None:
    clashing = markers.names[found & ~usable]
    strand = "Check that both files have the same strand and the same letters for alleles."
    if usable.mean() < LEAST_OVERLAP:
        problem = f"Only {usable.sum():,} of the fit's {len(usable):,} markers match, and half of them are needed."
        if len(clashing) > (~found).sum():
            raise InputError(f"{problem} Other alleles stand at {examples(clashing)}.", strand, panel.file)
        names = f"The file lacks {examples(markers.names[~found])}; it has {examples(panel.markers.names)}."
        raise InputError(f"{problem} {names}", "Use the same names, or impute to the training markers.", panel.file)
    findings.add("marker", markers.names[~found], "absent from the candidates", "given the training mean")
    findings.add("marker", clashing, "the candidates have other alleles", "given the training mean")
    if len(clashing):
        subject = wording.counted(len(clashing), "marker has", "markers have")
        findings.warn(f"{subject} other alleles than in the fit ({examples(clashing)}). {strand}")
    if usable.mean() < 0.99:
        findings.warn(f"{1 - usable.mean():.0%} of the markers are absent, which shrinks the values toward the mean.")


def _blank(matrix: Genotypes, markers: Bools) -> None:
    if isinstance(matrix, PackedGenotypes):
        matrix.codes |= pack(MISSING * markers[None].astype(np.uint8))
    elif isinstance(matrix, DenseGenotypes):
        matrix.dosages[:, markers] = np.nan


def _compare_frequencies(matrix: Genotypes, scores: Coding, unnamed: Ints, panel: Panel, findings: Findings) -> None:
    """Without names of alleles, only frequencies can show a wrong one: their slope on the training ones is then -1."""
    statistics = matrix.marker_statistics()
    called = unnamed[statistics.calls[unnamed] > 0]
    trained, seen = (mean[called] - panel.ploidy / 2 for mean in (scores.fill, statistics.mean))
    if len(called) < 50 or trained @ trained == 0:
        return
    slope = trained @ seen / (trained @ trained)
    # Linked markers do not vary independently, so the margin is several times the usual standard error.
    highest = slope + 8 * np.std(seen - slope * trained) / np.sqrt(trained @ trained)
    if highest < 0:
        raise InputError(
            "The candidates seem to count the other allele: where it was common in training, it is rare here.",
            "Recode them to count the training file's allele, or use formats that name the alleles.",
            panel.file,
        )
    if highest < 0.7:
        findings.warn(
            "The candidates' allele frequencies differ much from the training ones. Check that both files count the "
            "same allele at each marker, in the same coding."
        )
