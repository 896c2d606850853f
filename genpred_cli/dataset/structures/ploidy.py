"""The ploidy by which a pedigree passes on its genes."""

from genpred_cli.dataset.assembly import Dataset
from genpred_cli.dataset.genotyped import Genotyped
from genpred_cli.findings import Findings
from genpred_cli.progress import Progress


def pedigree_ploidy(genotyped: Genotyped | None) -> int:
    """An odd number of chromosomes cannot be halved, and nothing says what gametes such individuals come from."""
    return 2 if genotyped is None or genotyped.ploidy % 2 else genotyped.ploidy


def report_ploidy(dataset: Dataset, findings: Findings, progress: Progress) -> None:
    parents, genotyped = dataset.pedigree, dataset.genotyped
    if genotyped is None or parents is None or ((parents.sire < 0) & (parents.dam < 0)).all():
        return
    if genotyped.ploidy % 2:
        findings.warn(
            f"'genotypes.ploidy' is {genotyped.ploidy}, and an odd ploidy has no pedigree relationships of its own. "
            "The pedigree's relationships and inbreeding are those of diploids. To use the markers alone, remove "
            "'pedigree'."
        )
    elif genotyped.ploidy > 2:
        progress.note(f"The pedigree is of autopolyploids with ploidy {genotyped.ploidy}, without double reduction.")
