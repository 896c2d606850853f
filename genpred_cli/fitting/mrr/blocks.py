"""Blocks in the field that the model leaves out."""

from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from genpred_cli.arrays import Floats, Ints
from genpred_cli.dataset.assembly import Dataset
from genpred_cli.findings import Findings
from genpred_cli.params.schema import Params
from genpred_cli.readers import vocabulary
from genpred_cli.readers.table import Table

_BLOCKS = {"block", "blocks", "blk", "iblock", "subblock", "set", "bloc", "blocco", "bloco", "blok", "bloque"}
_LEAST_BLOCK_SHARE = 0.15  # of the variance of the breeding values
_CHANCE = 1e-4  # the level of the F test


def warn_of_unfitted_blocks(params: Params, dataset: Dataset, values: Floats, findings: Findings) -> None:
    """Blocks that hold relatives look like genetics, and leave no trace in the residuals.

    So the sign is a column that is called like blocks, is not in the model, and sorts the lines by their `values`.
    """
    table = dataset.records
    modelled = {dataset.id_column, *map(table.find, params.columns)}
    environment = list(params.model.environment_columns)
    for column in table.columns:
        if column in modelled or vocabulary.word(column) not in _BLOCKS:
            continue
        # A fixed class of another name may hold the same blocks.
        strata = [environment, *([*environment, *effect.classes] for effect in params.model.fixed if effect.classes)]
        share = min(_share_between(table, columns, column, values[dataset.individual]) for columns in strata)
        if share > _LEAST_BLOCK_SHARE:
            findings.warn(
                f"The column '{column}' is not in the model, and {share:.0%} of the variance of the breeding values "
                "lies between its levels. If those are blocks in the field, they hold relatives, and their effects "
                f"count as genetic, which inflates heritabilities and reliabilities. Add '{column}' to 'model.fixed' "
                "or 'model.random'."
            )


def _share_between(table: Table, strata: Sequence[str], column: str, values: Floats) -> float:
    """The intraclass correlation of the column's levels within strata; zero where chance could explain it."""
    level = table.classes(*strata, column)[0]
    known = level >= 0
    stratum = table.classes(*strata)[0] if strata else np.zeros(len(table), int)
    total, total_freedom = _squares_within(values[known], stratum[known])
    within, within_freedom = _squares_within(values[known], level[known])
    between_freedom = total_freedom - within_freedom
    if min(within_freedom, between_freedom, within) <= 0:
        return 0.0
    ratio = (total - within) / between_freedom / (within / within_freedom)
    if fdtrc(between_freedom, within_freedom, ratio) > _CHANCE:
        return 0.0
    return 1 - within / within_freedom / (total / total_freedom)


def _squares_within(values: Floats, group: Ints) -> tuple[float, int]:
    """With their degrees of freedom."""
    counts = np.bincount(group)
    deviations = values - np.bincount(group, values)[group] / counts[group]
    return float(deviations @ deviations), len(values) - int(np.count_nonzero(counts))
