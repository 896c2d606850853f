"""What the report shows of an evaluation. Whatever could grow with the data is cut at a limit, and the page says so."""

import re
import time
from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from genpred_cli import __version__
from genpred_cli.arrays import Floats
from genpred_cli.findings import examples
from genpred_cli.params.describe import model_in_words
from genpred_cli.results.record import Markers, Result
from genpred_cli.results.report import charts
from genpred_cli.results.summary import Evaluation, verdict
from genpred_cli.results.validation import STATISTICS, shown

LIMITS = {"traits": 12, "charts": 6, "open_rows": 30, "rows": 1000, "findings": 40, "cells": 20, "pixels": 600}
_RANKED = 10
_LONGEST_TEXT = 2000


def write_report(path: Path, evaluation: Evaluation, validation: Mapping[str, Any] | None) -> None:
    """`validation` is the summary of a run of `genpred validate`."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True, optimized=False
    )
    environment.filters.update(number=_number, count="{:,}".format, shown=lambda value, name: shown(name, value))
    environment.filters.update(name=lambda text: _cut(text, 80), prose=lambda text: _cut(text, _LONGEST_TEXT))
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    result = evaluation.result
    page = template.render(
        version=__version__,
        date=time.strftime("%Y-%m-%d %H:%M"),
        limits=LIMITS,
        params=evaluation.params,
        converged=result.convergence.converged,
        verdict=verdict(result),
        warnings=evaluation.findings.warnings,
        model=[line.split(": ", 1) for line in evaluation.model_words or model_in_words(evaluation.params)],
        counts=evaluation.counts,
        findings=[
            (finding, examples([_cut(name, 50) for name in finding.names[:2]]))
            for finding in evaluation.findings.entries
        ],
        **_heritabilities(evaluation),
        correlations=_correlations(evaluation),
        traits=_traits(result),
        rankings=list(_rankings(result)),
        genome=list(_genome(result)),
        reliabilities=list(_reliabilities(result)),
        validation=validation and _validation(validation),
        statistics=STATISTICS,
        convergence=result.convergence,
        convergence_chart=charts.convergence_chart(result.convergence.path, result.convergence.tolerance),
        choices=result.choices,
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _number(value: float) -> str:
    if not np.isfinite(value):
        return "NA"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")


def _cut(text: object, most: int) -> str:
    return str(text) if len(str(text)) <= most else f"{str(text)[: most - 1]}\N{HORIZONTAL ELLIPSIS}"


def _heritabilities(evaluation: Evaluation) -> dict[str, Any]:
    parameters = [row for row in evaluation.result.genetic_parameters if row.other is None]
    rows = [row for row in parameters if row.parameter == "heritability"]
    return {
        "heritabilities": rows,
        "heritability_chart": charts.histogram(np.array([row.estimate for row in rows], float)),
        "other_parameters": [row for row in parameters if row.parameter != "heritability"],
        "records": evaluation.records_per_response,
    }


def _validation(summary: Mapping[str, Any]) -> dict[str, Any]:
    abilities = np.array([means["predictive_ability"] for means in summary["validation"].values()], float)
    return {"own": False, **summary, "chart": charts.histogram(abilities)}


def _correlations(evaluation: Evaluation) -> dict[str, Any] | None:
    variances = evaluation.variances
    genetic = variances.matrices.get("genetic", np.empty((0, 0)))
    if len(genetic) < 2:
        return None
    suffixes = ["" if term == "direct" else f".{term}" for term in variances.terms.get("genetic", ("direct",))]
    labels = [response + suffix for suffix in suffixes for response in variances.responses]
    with np.errstate(invalid="ignore", divide="ignore"):
        matrix = genetic / np.sqrt(np.outer(np.diag(genetic), np.diag(genetic)))
    if len(labels) <= LIMITS["cells"]:
        return {"labels": labels, "values": matrix.tolist(), "colours": charts.colours(matrix).tolist()}
    step = -(-len(labels) // LIMITS["pixels"])
    return {
        "labels": labels,
        "image": charts.png_url(charts.colours(matrix[::step, ::step])),
        "step": step,
        "quantiles": np.quantile(np.nan_to_num(matrix[np.triu_indices(len(labels), 1)]), [0.05, 0.5, 0.95]),
    }


def _traits(result: Result) -> dict[str, list[int]]:
    """Each trait's responses. A trait in several environments is shown by its mean over them."""
    traits: dict[str, list[int]] = {}
    for column, response in enumerate(result.responses):
        traits.setdefault(response.trait, []).append(column)
    return traits


def _first_traits(result: Result, limit: str) -> list[tuple[str, list[int]]]:
    return list(_traits(result).items())[: LIMITS[limit]]


def _reliability(result: Result, columns: list[int]) -> list[Floats]:
    names = (f"{result.responses[column].name}.reliability" for column in columns)
    return [result.extra_columns[name] for name in names if name in result.extra_columns]


def _rankings(result: Result) -> Iterator[dict[str, Any]]:
    """Both ends, because only the breeder knows whether more of a trait is better."""
    count = min(_RANKED, len(result.individuals))
    for trait, columns in _first_traits(result, "traits") if count else ():
        values, reliability = result.breeding_values[:, columns].mean(axis=1), _reliability(result, columns)
        ends = {}
        for end, keys in (("Highest", -values), ("Lowest", values)):
            best = np.argpartition(keys, count - 1)[:count]
            ends[end] = [
                (result.individuals[row], values[row], reliability[0][row] if len(reliability) == 1 else None)
                for row in best[np.argsort(keys[best], kind="stable")]
            ]
        yield {"trait": trait, "environments": len(columns), "ends": ends}


def _genome(result: Result) -> Iterator[dict[str, Any]]:
    if result.markers is None or result.marker_effects is None:
        return
    order, chromosome, names = _genome_order(result.markers)
    for trait, columns in _first_traits(result, "charts"):
        effects = result.marker_effects.effects[:, columns[0] : columns[-1] + 1].mean(axis=1)
        largest = [(result.markers.names[row], effects[row]) for row in np.argsort(-np.abs(effects))[:5]]
        chart = charts.genome_chart(effects[order], chromosome, names)
        yield {"trait": trait, "environments": len(columns), "chart": chart, "largest": largest, "mapped": any(names)}


def _genome_order(markers: Markers) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The markers by chromosome and position, each one's chromosome, and the chromosomes' names with 2 before 10."""
    count = len(markers.names)
    if markers.chromosome is None or set(markers.chromosome) <= {"", "0"}:
        return np.arange(count), np.zeros(count, int), [""]
    names = sorted(set(markers.chromosome), key=lambda name: (re.sub(r"\d+", lambda run: run[0].zfill(12), name), name))
    number = {name: index for index, name in enumerate(names)}
    chromosome = np.fromiter(map(number.__getitem__, markers.chromosome), int, count)
    order = np.lexsort((np.zeros(count) if markers.position is None else markers.position, chromosome))
    prefix = re.sub(r"\d+$", "", names[0]) if names[0][-1:].isdigit() else ""  # such as chr
    return order, chromosome[order], [name.removeprefix(prefix) for name in names]


def _reliabilities(result: Result) -> Iterator[dict[str, Any]]:
    for trait, columns in _first_traits(result, "charts"):
        if parts := _reliability(result, columns):
            values = np.mean(parts, axis=0)
            groups = {"all": values}
            if result.pedigree is not None and 0 < result.pedigree.genotyped.sum() < len(values):
                genotyped = result.pedigree.genotyped
                groups = {"genotyped": values[genotyped], "not genotyped": values[~genotyped]}
            means = {group: np.nanmean(own) for group, own in groups.items()}
            yield {"trait": trait, "environments": len(columns), "chart": charts.histogram(values), "means": means}
