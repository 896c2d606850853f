"""Run the engine that the parameters name, and gather all that is told about its result."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from genpred_cli.dataset.assembly import Dataset
from genpred_cli.dataset.model import LegendreTerm, responses_of
from genpred_cli.dataset.variances import term_names
from genpred_cli.findings import Findings
from genpred_cli.model.terms import Model
from genpred_cli.params.schema import Params
from genpred_cli.progress import Progress
from genpred_cli.results.evaluation import Evaluation
from genpred_cli.results.record import EffectSolutions, Result
from genpred_cli.results.variances import Variances, read_variances

Fit = Callable[[Params, Dataset, Model, Findings, Progress], Result]


def engine_of(params: Params) -> Fit:
    """Each engine is imported only when it runs, as that takes a noticeable share of a small job."""
    return import_module(f"genpred_cli.fitting.{params.engine}.run").fit


def fitted(
    fit: Fit, params: Params, dataset: Dataset, model: Model, findings: Findings, progress: Progress
) -> Evaluation:
    result = fit(params, dataset, model, findings, progress)
    result = replace(result, effects=[_without_stand_ins(block, model) for block in result.effects])
    if dataset.genotyped and dataset.genotyped.coding:
        result = replace(result, choices={**result.choices, "coding": dataset.genotyped.coding})
    variances, per_response = _variances(model, result), _records_per_response(model)
    counts = {
        "individuals": len(result.individuals),
        "individuals_with_records": int(np.count_nonzero(np.bincount(model.records.individual))),
        "genotyped": len(dataset.genotyped.individual) if dataset.genotyped else 0,
        "markers": len(result.markers.names) if result.markers else 0,
        "markers_read": dataset.genotyped.markers_read if dataset.genotyped else 0,
        "records": len(model.records.values),
        "observations": sum(per_response.values()),
    }
    params = _with_defaults(params, dataset, result)
    return Evaluation(params, result, variances, findings, counts, per_response, records=model.records)


def _without_stand_ins(block: EffectSolutions, model: Model) -> EffectSolutions:
    stand_ins = {term.name: term.stand_ins for effect in model.random for term in effect.terms}
    known = slice(len(block.levels) - stand_ins.get(block.effect, 0))
    se = None if block.se is None else block.se[known]
    return replace(block, levels=block.levels[known], solution=block.solution[known], se=se)


def _variances(model: Model, result: Result) -> Variances:
    first_terms = {effect.name: effect.terms[0] for effect in model.effects}
    return Variances(
        responses=tuple(response.name for response in result.responses),
        matrices=result.variances,
        terms={effect.name: term_names(effect) for effect in model.effects if term_names(effect) != ("direct",)},
        ranges={name: term.span for name, term in first_terms.items() if isinstance(term, LegendreTerm)},
    )


def _records_per_response(model: Model) -> dict[str, int]:
    records = model.records
    environment = np.zeros(len(records.values), int) if records.environment is None else records.environment
    counts = np.concatenate([np.bincount(environment[~np.isnan(values)]) for values in records.values.T])
    return dict(zip((response.name for response in responses_of(model)), counts[counts > 0].tolist(), strict=True))


def _with_defaults(params: Params, dataset: Dataset, result: Result) -> Params:
    """With the defaults that depend on the data or on the engine."""
    given, run = params.variances, result.convergence
    if isinstance(given, Path):
        given = dict.fromkeys(read_variances(given).matrices, ())
    estimate = bool(params.solver.estimate) or not set(result.variances) <= set(given or ())
    chosen = [key for key in ("residuals", "factors") if key in result.choices]
    sections = {
        "data": {"id": params.data.id or dataset.id_column},
        "model": {"polygenic": params.polygenic, **{key: result.choices[key] for key in chosen}},
        "solver": {"tolerance": params.solver.tolerance if run.of_reml else run.tolerance, "estimate": estimate},
    }
    return params.model_copy(update={key: getattr(params, key).model_copy(update=sections[key]) for key in sections})
