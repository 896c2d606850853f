"""The variances that the user gives, checked and put in the order of the model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from genpred_cli.arrays import Bools, Floats
from genpred_cli.errors import InputError
from genpred_cli.model.terms import Model
from genpred_cli.params.covariance import covariance_fault
from genpred_cli.params.schema import Params
from genpred_cli.results.record import Response
from genpred_cli.results.variances import Variances, read_variances
from genpred_cli.wording import examples

Complain = Callable[[str, str], InputError]  # from a problem and its remedy


@dataclass(frozen=True)
class GivenVariances:
    matrices: dict[str, Floats]  # at full size, with zero rows for the traits that an effect leaves out
    estimate: bool


@dataclass(frozen=True)
class _Layout:
    """The rows of one covariance matrix: responses fastest within terms."""

    terms: tuple[str, ...]
    responses: tuple[str, ...]
    used: Bools

    @property
    def labels(self) -> list[str]:
        several = len(self.terms) > 1
        return [f"{response}.{term}" if several else response for term in self.terms for response in self.responses]


def given_variances(params: Params, model: Model, responses: Sequence[Response]) -> GivenVariances:
    layouts = _layouts(model, responses)
    if isinstance(params.variances, Path):
        matrices = _from_file(params.variances, layouts)
    else:
        matrices = _from_parameters(params, layouts)
    absent = [name for name in layouts if name not in matrices]
    if absent and params.solver.estimate is False:
        problem = f"'estimate: false' needs all variances, and there are none for {examples(absent, 10)}."
        raise params.error("solver.estimate", problem, "Add them under 'variances', or remove 'estimate'.")
    residual = matrices.get("residual")
    if residual is not None and params.model.residuals == "independent" and np.triu(residual, 1).any():
        problem = "The residual matrix has covariances, but the model has 'residuals: independent'."
        raise params.error("variances.residual", problem, "Set them to 0, or use 'residuals: correlated'.")
    return GivenVariances(matrices, bool(absent or params.solver.estimate))


def _layouts(model: Model, responses: Sequence[Response]) -> dict[str, _Layout]:
    names = tuple(response.name for response in responses)
    trait = [model.records.traits.index(response.trait) for response in responses]
    layouts = {
        effect.name: _Layout(effect.term_names, names, np.concatenate([term.traits[trait] for term in effect.terms]))
        for effect in model.effects
    }
    return {**layouts, "residual": _Layout(("direct",), names, np.ones(len(names), bool))}


def _from_parameters(params: Params, layouts: dict[str, _Layout]) -> dict[str, Floats]:
    matrices = {}
    for name, rows in (params.variances if isinstance(params.variances, dict) else {}).items():
        complain = partial(params.error, f"variances.{name}")
        if name not in layouts:
            hint = " A heritability times the total variance is the genetic one." * name.startswith(("her", "h2"))
            raise complain(f"The model has no random effect '{name}'.", f"Give {examples([*layouts], 20)}.{hint}")
        layout = layouts[name]
        size = int(layout.used.sum())
        if len(rows) not in (size, len(layout.used)) or any(len(row) != len(rows) for row in rows):
            labels = [label for label, used in zip(layout.labels, layout.used, strict=True) if used]
            lengths = " or ".join(map(str, sorted({len(row) for row in rows}))) or "0"
            raise complain(
                f"The matrix '{name}' is {len(rows)} x {lengths}, but the model needs {size} x {size}.",
                f"Write it row by row, as in [[4, 1], [1, 2]], in the order {examples(labels, 8)}.",
            )
        matrix = np.zeros((len(layout.used), len(layout.used)))
        matrix[np.ix_(layout.used, layout.used) if len(rows) == size else ...] = rows
        matrices[name] = _checked(name, matrix, layout, complain)
    return matrices


def _from_file(path: Path, layouts: dict[str, _Layout]) -> dict[str, Floats]:
    stored = read_variances(path)
    if strangers := [name for name in stored.matrices if name not in layouts]:
        raise InputError(
            f"The model has no random effect {examples(strangers)}, so these variances are of another model.",
            "Add the effect to 'model.random', or remove its matrix from a copy of this file.",
            path,
            stored.lines.get(strangers[0]),
        )
    matrices = {}
    for name in stored.matrices:
        complain = partial(InputError, file=path, line=stored.lines.get(name))
        matrices[name] = _checked(name, _matched(name, stored, layouts[name], complain), layouts[name], complain)
    return matrices


def _matched(name: str, stored: Variances, layout: _Layout, complain: Complain) -> Floats:
    """The stored matrix for the model's responses, which may be fewer and in another order."""
    remedy = "Give variances that were estimated for this model, or remove 'variances' to estimate them."
    position = {response: index for index, response in enumerate(stored.responses)}
    if absent := [response for response in layout.responses if response not in position]:
        raise complain(f"There are no variances for {examples(absent)}, only for {examples(stored.responses)}.", remedy)
    terms = stored.terms.get(name, layout.terms)
    if terms != layout.terms:
        problem = f"The matrix '{name}' is for the terms {examples(terms, 8)}, not {examples(layout.terms, 8)}."
        raise complain(problem, remedy)
    matrix, size = stored.matrices[name], len(terms) * len(position)
    if matrix.shape != (size, size):
        problem = f"The matrix '{name}' is {len(matrix)} x {matrix.shape[1]}, but the model needs {size} x {size}."
        raise complain(problem, remedy)
    rows = [term * len(position) + position[response] for term in range(len(terms)) for response in layout.responses]
    return matrix[np.ix_(rows, rows)] * np.outer(layout.used, layout.used)


def _checked(name: str, matrix: Floats, layout: _Layout, complain: Complain) -> Floats:
    labels, used = layout.labels, layout.used
    if len(stray := np.flatnonzero(~used & (matrix.any(axis=0) | matrix.any(axis=1)))):
        problem = f"The matrix '{name}' has values for '{labels[stray[0]]}', which that effect leaves out."
        raise complain(problem, "Set that row and column to 0, or remove them.")
    if fault := covariance_fault(matrix, used, [f"'{label}'" for label in labels], rounding=1e-6):
        raise complain(f"The matrix '{name}' {fault[0]}", fault[1])
    return (matrix + matrix.T) / 2
