"""Which route to P is quickest. Costs are counted in operations of dense BLAS, so the data's shape decides."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from genpred_cli.sssnp.explicit import Explicit, Precision
from genpred_cli.sssnp.genomic import SingleStep
from genpred_cli.sssnp.reml.dense import BalancedRoute, DenseRoute, is_balanced
from genpred_cli.sssnp.reml.factorised import FactorisedRoute
from genpred_cli.sssnp.reml.likelihood import Route
from genpred_cli.sssnp.reml.parameters import Parameters
from genpred_cli.sssnp.reml.sampled import SampledRoute

SAMPLES = 160  # of the last steps: an error of 0.08 standard errors
_FIRST_SAMPLES = 16
_ITERATIONS = 8  # what an exact route usually takes
_AFFORDABLE = 3e12  # about a minute. Up to here an exact route is taken even if sampling is quicker.
_MOST_EQUATIONS = 1_000_000  # beyond which not even the order of elimination is worth finding


@dataclass(frozen=True)
class _Offer:
    name: str
    operations: float
    bytes: float
    build: Callable[[], Route]


def routes_for(parameters: Parameters, seed: int, memory: float, name: str | None) -> list[Route]:
    """To be climbed in turn. `name` insists on one route."""
    budget = np.inf if name else max(_AFFORDABLE, 2 * _sampling_operations(parameters))
    offers = [offer for offer in _record_offers(parameters) if offer.bytes < memory and name in (None, offer.name)]
    if name in (None, FactorisedRoute.name):
        offers += _sparse_offer(parameters, min([budget, *(offer.operations for offer in offers)]), memory)
    if offers and (best := min(offers, key=lambda offer: offer.operations)).operations <= budget:
        return [best.build()]
    if name not in (None, SampledRoute.name):
        raise ValueError(f"the route '{name}' does not suit this model")
    # A few draws find the neighbourhood, from which one step with many draws is mostly enough.
    return [SampledRoute(parameters, _FIRST_SAMPLES, 0.3, seed), SampledRoute(parameters, SAMPLES, 0.4, seed)]


def _record_offers(parameters: Parameters) -> list[_Offer]:
    problem = parameters.problem
    (rows, traits), cells = problem.observed.shape, float(problem.observed.sum())
    columns = problem.fixed_cells.width + len(parameters.absorption.confounded)
    setup = stored = pairs = 0.0
    for effect in problem.effects:
        terms = len(effect.in_model) // traits
        levels = min(effect.structure.size, rows * terms)
        setup += 1000.0 * levels * effect.structure.size
        if isinstance(effect.structure, SingleStep):
            genotyped, markers = effect.structure.genotypes.shape
            setup += genotyped * markers * (genotyped if genotyped <= 3 * levels else 10.0 * levels)
            stored += min(genotyped, 3 * levels) ** 2
        stored, pairs = stored + levels**2, pairs + terms**2
    stored += 4 * rows * traits * columns
    each = cells**2 * (cells + 600 * pairs + 8 * (columns + parameters.size))
    offers = [
        _Offer(
            DenseRoute.name, setup + _ITERATIONS * each, 8 * (stored + 3 * cells**2), partial(DenseRoute, parameters)
        )
    ]
    if is_balanced(problem):
        operations = setup + rows**2 * (8.0 * rows + _ITERATIONS * 8 * traits * (columns + parameters.size))
        offers.append(
            _Offer(BalancedRoute.name, operations, 8 * (stored + 4 * rows**2), partial(BalancedRoute, parameters))
        )
    return offers


def _sparse_offer(parameters: Parameters, budget: float, memory: float) -> list[_Offer]:
    """Planning takes time itself, so it is skipped where the dense part alone costs too much."""
    problem, counts = parameters.problem, [len(own.used) for own in parameters.components[:-1]]
    precisions = [Precision(effect.structure) for effect in problem.effects]
    setup = sum(own.operations for own in precisions)
    dense = sum(len(own.genotyped) * count for own, count in zip(precisions, counts, strict=True))
    equations = sum(own.structure.size * count for own, count in zip(precisions, counts, strict=True))
    if np.isfinite(budget) and (setup + _ITERATIONS * float(dense) ** 3 > budget or equations > _MOST_EQUATIONS):
        return []
    explicit = Explicit(problem, counts)
    needed = explicit.bytes + 32 * problem.observed.size * len(parameters.absorption.confounded)
    build = partial(FactorisedRoute, parameters, explicit)
    offer = _Offer(FactorisedRoute.name, setup + _ITERATIONS * explicit.operations, needed, build)
    return [offer] if offer.bytes < memory else []


def _sampling_operations(parameters: Parameters) -> float:
    """About 20 iterations for each column that is solved."""
    each = 3000.0 * parameters.problem.observed.size
    for effect in parameters.problem.effects:
        calls = np.prod(effect.structure.genotypes.shape) if isinstance(effect.structure, SingleStep) else 0
        each += effect.in_model.sum() * (3000.0 * effect.structure.size + 4.0 * calls)
    return 20 * each * (5 * (_FIRST_SAMPLES + parameters.size) + SAMPLES)
