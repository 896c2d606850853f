"""`genotypes.tuning`: what `auto` becomes, and what the log says of it."""

from genpred_cli.params.schema import Params
from genpred_cli.progress import Progress
from genpred_cli.sssnp.genomic import NoSuchModel, SingleStep
from genpred_cli.sssnp.tuning import to_base, to_means


def tuned(params: Params, untuned: SingleStep, progress: Progress) -> tuple[SingleStep, str]:
    """H, and the name of its tuning."""
    assert params.genotypes is not None
    wanted = params.genotypes.tuning
    if wanted == "none":
        return untuned, wanted
    if wanted == "auto":
        return _automatic(params, untuned, progress)
    try:
        structure = to_means(untuned, wanted)
    except NoSuchModel as error:
        remedy = "Remove 'tuning', or use the observed allele frequencies."
        raise params.error("genotypes.tuning", str(error), remedy) from error
    progress.note(f"Tuned: {_equation(structure)}.")
    return structure, wanted


def _automatic(params: Params, untuned: SingleStep, progress: Progress) -> tuple[SingleStep, str]:
    if reason := _needless(params):
        (progress.note if params.pedigree else progress.detail)(f"G is not tuned: {reason}.")
        return untuned, "none"
    try:
        rebased = to_base(untuned)
    except NoSuchModel as error:
        progress.note(f"G is not tuned. {error}")
        return untuned, "none"
    progress.note(f"Tuned to the base of the pedigree: {_equation(rebased.structure)}.")
    progress.detail(
        f"The markers show {rebased.confirmed:.0%} of the drift that the pedigree expects since its base, so their "
        f"centres move {rebased.confirmed**2:.0%} of the way from the observed allele frequencies to the base's."
    )
    return rebased.structure, "base"


def _needless(params: Params) -> str | None:
    assert params.genotypes is not None
    if params.pedigree is None:
        return "there is no pedigree"
    if params.model.j_factor:
        return "the J factor fits the mean of the genotyped"
    if params.genotypes.frequencies != "observed":
        return "'genotypes.frequencies' gives its base"
    return None


def _equation(structure: SingleStep) -> str:
    blend = structure.blend
    return f"G = {blend.markers:.4g} ZZ' + {blend.polygenic:.4g} A22 + {blend.constant:.4g}"
