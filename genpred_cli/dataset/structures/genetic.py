"""The structure of the genetic effect. Each kind is imported only when a job has it, to keep start-up short."""

from genpred_cli.covariance.additive import Additive
from genpred_cli.covariance.structure import Structure
from genpred_cli.dataset.assembly import Dataset
from genpred_cli.findings import Findings
from genpred_cli.model.terms import Base
from genpred_cli.params.schema import Params
from genpred_cli.progress import Progress


def genetic_structure(
    params: Params, dataset: Dataset, findings: Findings, progress: Progress
) -> tuple[Structure, tuple[Base, ...]]:
    if dataset.relationships and not dataset.pedigree:
        return dataset.relationships.matrix, ()
    if dataset.pedigree:
        from genpred_cli.dataset.structures.pedigree import by_pedigree

        return by_pedigree(params, dataset, findings, progress)
    genotyped = dataset.genotyped
    assert genotyped is not None
    markers = genotyped.scores(genotyped.variances)  # on the individuals' own scale, whatever their inbreeding
    if params.model.kernel == "linear":
        if ungenotyped := len(dataset.individuals) - markers.shape[0]:
            from genpred_cli.genotypes.unrelated import WithUnrelated

            markers = WithUnrelated.after(markers, ungenotyped)
        return Additive(markers), ()
    from genpred_cli.covariance.kernel import Kernel

    return Kernel(params.model.kernel, markers), ()
