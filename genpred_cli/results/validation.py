"""Validation statistics, over the individuals whose records of one response a fold hides.

With p the breeding value from the training set, w that from all records, and y the mean of the hidden records
less their fixed effects:

    predictive_ability = cor(y, p)      slope      = cov(y, p) / var(p)
    bias = mean(p) - mean(w)            dispersion = cov(w, p) / var(p)      accuracy_ratio = cor(w, p)

The second line is the LR method of Legarra and Reverter (2018).
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from genpred_cli.results.directory import SUMMARY

SUBDIRECTORY = "validation"
MEAN = "mean"  # the name of the rows that average over the folds
STATISTICS = ("individuals", "predictive_ability", "slope", "bias", "dispersion", "accuracy_ratio")
_FEWEST = 3  # two points always have a correlation of 1 or -1


def validation_table(predictions: pl.DataFrame) -> pl.DataFrame:
    """From the columns `response`, `fold`, `corrected` (y), `predicted` (p) and `whole` (w)."""
    y, p, w = pl.col("corrected"), pl.col("predicted"), pl.col("whole")
    varies = (pl.len() >= _FEWEST) & (p.std() > 1e-9 * p.abs().max())
    by_fold = predictions.group_by("response", "fold", maintain_order=True).agg(
        individuals=pl.len().cast(pl.Float64),
        predictive_ability=pl.when(varies).then(pl.corr(y, p)),
        slope=pl.when(varies).then(pl.cov(y, p) / p.var()),
        bias=p.mean() - w.mean(),
        dispersion=pl.when(varies).then(pl.cov(w, p) / p.var()),
        accuracy_ratio=pl.when(varies).then(pl.corr(w, p)),
    )
    by_fold = by_fold.fill_nan(None)
    means = by_fold.group_by("response", maintain_order=True).agg(pl.lit(MEAN).alias("fold"), pl.mean(*STATISTICS))
    order = pl.col("response").cast(pl.Enum(predictions["response"].unique(maintain_order=True)))
    wide = pl.concat([by_fold, means]).sort(order, maintain_order=True).with_row_index()
    long = wide.unpivot(list(STATISTICS), index=["index", "response", "fold"], variable_name="statistic")
    return long.sort("index", maintain_order=True).drop("index")


def mean_statistics(table: pl.DataFrame) -> dict[str, dict[str, float | None]]:
    """By response and statistic, from the rows of validation.tsv."""
    means: dict[str, dict[str, float | None]] = {}
    for response, _, statistic, value in table.filter(pl.col("fold") == MEAN).iter_rows():
        means.setdefault(response, {})[statistic] = value
    return means


def earlier_validation(directory: Path, fit: Mapping[str, Any]) -> dict[str, Any] | None:
    """The summary of a validation in this results directory, if it was of the same job as the summary `fit`."""

    def job(summary: Mapping[str, Any]) -> list[Any]:
        sections = ("engine", "data", "pedigree", "genotypes", "model", "variances", "solver")
        return [summary["format_version"], summary["counts"], *(summary["parameters"][key] for key in sections)]

    try:
        summary = json.loads((directory / SUBDIRECTORY / SUMMARY).read_bytes())
        return summary if job(summary) == job(fit) and "validation" in summary else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def validation_lines(table: pl.DataFrame) -> list[str]:
    """For the closing summary."""
    means = mean_statistics(table)
    if len(means) > 20:
        overall = table.filter(pl.col("fold") == MEAN).group_by("statistic").agg(pl.median("value"))
        means = {f"median of {len(means):,} responses": dict(overall.iter_rows())}
    width = max(map(len, means))
    lines = ["Mean over the folds:", f"  {'':{width}}  " + "  ".join(f"{name:>9}" for name in STATISTICS)]
    for response, values in means.items():
        cells = (f"{shown(name, values[name]):>{max(9, len(name))}}" for name in STATISTICS)
        lines.append(f"  {response:{width}}  {'  '.join(cells)}")
    return lines


def shown(statistic: str, value: float | None) -> str:
    return "NA" if value is None else format(value, {"individuals": ",.0f", "bias": ".2g"}.get(statistic, ".2f"))
