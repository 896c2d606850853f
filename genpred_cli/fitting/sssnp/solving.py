"""`solver.mme`, `solver.preconditioner` and `solver.start`: which system is iterated, and from where."""

from genpred_cli.arrays import Floats
from genpred_cli.fitting.start import Start
from genpred_cli.linalg import pcg
from genpred_cli.linalg.cholesky import factoriser
from genpred_cli.linalg.structures import Structure
from genpred_cli.params.schema import Params
from genpred_cli.progress import Progress, step
from genpred_cli.results.record import Convergence
from genpred_cli.sssnp.equations import Equations
from genpred_cli.sssnp.forms import DENSE_FORMS, FormName, check_form, form_size
from genpred_cli.sssnp.genomic import NoSuchModel
from genpred_cli.sssnp.ratios import coefficient_names
from genpred_cli.sssnp.solution import Solution, iterate, solution_of
from genpred_cli.sssnp.systems import FormSystem, RecordSystem, System

ALWAYS_WORKS = "Use 'mme: 6' with 'preconditioner: auto'. That is the default, and it works for any G."


def method_of(params: Params) -> tuple[FormName, str]:
    """The form and the preconditioner that `auto` stands for. Forms 2 to 6 are one system in the space of records."""
    form, preconditioner = params.solver.mme, params.solver.preconditioner
    automatic = "diagonal" if form in DENSE_FORMS else "pedigree"
    return "6" if form == "auto" else form, automatic if preconditioner == "auto" else preconditioner


def check_method(params: Params, structure: Structure) -> None:
    form, preconditioner = method_of(params)
    if preconditioner == "pedigree":
        return
    if params.solver.start:
        problem = f"The own equations of form '{form}' cannot start from earlier results."
        raise params.error("solver.start", problem, f"Remove 'solver.start'. Or: {ALWAYS_WORKS}")
    try:
        check_form(structure, form)
    except NoSuchModel as error:
        raise params.error("solver.mme", str(error), ALWAYS_WORKS) from error


def solved(
    params: Params, equations: Equations, start: Start | None, progress: Progress
) -> tuple[Solution, Convergence]:
    system, values = _system(params, equations, progress), equations.problem.values
    tolerance = params.solver.tolerance or system.tolerance
    state = iterate(system, values, tolerance, params.solver.max_iterations, progress, _guess(start, equations))
    otherwise = (
        "" if isinstance(system, RecordSystem) else ", or leave 'solver.mme' and 'solver.preconditioner' at auto"
    )
    convergence = convergence_of(state, tolerance, f"Raise 'solver.max_iterations'{otherwise}.")
    return solution_of(system, values, state.solution), convergence


def convergence_of(state: pcg.State, tolerance: float, advice: str) -> Convergence:
    converged = pcg.converged(state, tolerance)
    return Convergence(converged, len(state.path), tolerance, state.path, "relative residual norm", advice)


def unknowns(equations: Equations, form: FormName) -> int:
    """The size of the form's mixed model equations, with the effects that are absorbed."""
    problem = equations.problem
    sizes = (form_size(own.structure, form) * n for own, n in zip(problem.effects, equations.counts, strict=True))
    return sum(sizes) + problem.fixed_cells.width + len(equations.absorption.confounded)


@step("Setting up the solver")
def _system(params: Params, equations: Equations, progress: Progress) -> System:
    form, preconditioner = method_of(params)
    progress.detail(f"Sparse matrices are factorised by {factoriser()}.")
    if preconditioner == "pedigree":
        progress.detail(f"Solving form {form} in the space of records.")
        return RecordSystem(equations)
    progress.detail(f"Solving the equations of form '{form}', with the preconditioner '{preconditioner}'.")
    try:
        return FormSystem(equations, form, "none" if preconditioner == "none" else "diagonal")
    except NoSuchModel as error:
        raise params.error("solver.mme", str(error), ALWAYS_WORKS) from error


def _guess(start: Start | None, equations: Equations) -> Floats | None:
    """The unknowns of the records' system are residuals. The earlier ones, with 0 for new records, imply the earlier
    breeding values, and extend them to new animals and markers.
    """
    model = equations.problem.model
    if start is None or model.genetic is None:
        return None
    return equations.right_sides(start.residuals(model, coefficient_names(model, model.genetic)).reshape(-1, 1))
