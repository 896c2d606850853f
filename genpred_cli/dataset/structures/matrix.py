"""`relationships` and `model.random[].matrix`: a file of covariances, taken as given."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from genpred_cli.arrays import Ints
from genpred_cli.covariance.matrix import Indefinite, Matrix
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.model.terms import Term
from genpred_cli.progress import Progress, step
from genpred_cli.readers.identifiers import Ids, as_series, index_in, likeness
from genpred_cli.readers.matrix import read_matrix
from genpred_cli.readers.table import Table
from genpred_cli.wording import counted, examples


@step("Reading a matrix")
def given_matrix(path: Path, findings: Findings, progress: Progress) -> tuple[Ids, Matrix]:
    named = read_matrix(path, findings)
    levels = named.levels
    try:
        matrix = Matrix(f"the matrix in {levels.file}", named.values, named.rounding)
    except Indefinite as error:
        raise InputError(
            f"{error} The negative one rests most on {examples(levels.names.gather(error.levels).to_numpy())}.",
            "Covariances have no negative eigenvalue. Check those rows, write more decimals, or bend the matrix.",
            levels.file,
        ) from None
    progress.note(
        f"Matrix: {counted(matrix.size, 'level')} in {levels.file}, with a mean diagonal of {matrix.variance:.3g}."
    )
    return levels, matrix


def on_matrix(term: Term, names: Ids, matrix: Matrix, records: Table) -> tuple[Term, Matrix]:
    """The term over all levels of the matrix. Those that stand in for unknown ones follow, related to no other."""
    known = len(term.levels) - term.stand_ins
    of_row = as_series(term.levels[:known]).extend_constant(None, term.stand_ins + 1).gather(term.level)
    place = places_in(names, Ids(records.file, of_row.alias(term.name), records.lines))
    level = np.where(term.level >= known, term.level - known + matrix.size, place)
    levels = np.concatenate([names.names.to_numpy(), term.levels[known:]])
    return replace(term, levels=levels, level=level), matrix.with_unrelated(term.stand_ins)


def places_in(levels: Ids, ids: Ids) -> Ints:
    """Each row's place among a matrix's levels; -1 where the row has no id."""
    place = index_in(ids.names, levels.names)
    lacking = (place < 0) & ids.names.is_not_null().to_numpy()
    if lacking.any():
        names = ids.names.filter(lacking).unique(maintain_order=True)
        raise InputError(
            f"The matrix in {levels.file} lacks {counted(len(names), 'level')} of '{ids.names.name}': "
            f"{examples(names.to_numpy())}.{likeness(names, levels.names)}",
            f"Add them to the matrix, or remove their records. It has {examples(levels.names.to_numpy())}.",
            ids.file,
            None if ids.lines is None else int(ids.lines[np.argmax(lacking)]),
        )
    return place
