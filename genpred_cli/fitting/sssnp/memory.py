"""The bytes that solving takes beyond the data set."""

from genpred_cli.dataset.assembly import Dataset
from genpred_cli.model.terms import Model
from genpred_cli.params.schema import Params
from genpred_cli.sssnp.forms import DENSE_FORMS
from genpred_cli.sssnp.reliability.genomic import COLUMNS


def iteration_bytes(model: Model, markers: int = 0) -> int:
    """About a dozen blocks of cells and of coefficients are alive at once, beside the designs and the pedigree."""
    traits, cells = len(model.records.traits), model.records.values.size
    genetic = model.genetic.terms if model.genetic else ()
    levels = sum(len(term.levels) for effect in model.effects for term in effect.terms) + markers * len(genetic)
    pedigree = 150 * len(genetic[0].levels) if genetic else 0
    return 100 * (cells + traits * levels) + 60 * len(model.fixed) * cells + pedigree


def dense_bytes(params: Params, dataset: Dataset) -> int:
    """Of G, for the forms that hold it."""
    if dataset.genotyped is None or params.solver.mme not in DENSE_FORMS:
        return 0
    return 8 * len(dataset.genotyped.individual) ** 2


def approximation_bytes(params: Params, dataset: Dataset, model: Model) -> int:
    """Of approximate reliabilities: a root of G or a sketch of it, and then a few small matrices per individual."""
    if params.output.reliabilities not in (True, "approximate") or model.genetic is None:
        return 0
    genotyped = len(dataset.genotyped.individual) if dataset.genotyped else 0
    genomic = 28 * genotyped**2 if genotyped <= COLUMNS else 4 * COLUMNS * (genotyped + 3 * COLUMNS)
    coefficients = len(model.records.traits) * len(model.genetic.terms)
    return genomic + 80 * len(dataset.individuals) * coefficients**2
