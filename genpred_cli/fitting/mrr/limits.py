"""The sizes that `mrr` refuses, and the memory that it needs."""

from collections.abc import Sequence

import numpy as np

from genpred_cli.dataset.genotyped import Genotyped
from genpred_cli.machine.memory import format_bytes, require_memory
from genpred_cli.model.terms import Model
from genpred_cli.mrr.options import Options, sketch_rank
from genpred_cli.params.schema import Params
from genpred_cli.results.record import Response
from genpred_cli.wording import counted

MOST_RESPONSES = 2000
MOST_EIGENVECTORS = 30_000  # LAPACK's work space overflows its 32-bit sizes soon after


def require_few_responses(params: Params, responses: Sequence[Response]) -> None:
    if len(responses) > MOST_RESPONSES:
        problem = f"The model has {len(responses):,} responses, and mrr takes up to {MOST_RESPONSES:,}."
        raise params.error(
            "model.environment", problem, "Name a column with fewer levels, or fit fewer traits at once."
        )


def require_memory_for(params: Params, options: Options, genotyped: Genotyped, model: Model, responses: int) -> int:
    individuals, markers = genotyped.matrix.shape
    observations = int(np.count_nonzero(~np.isnan(model.records.values)))
    rank = sketch_rank(individuals, markers, responses, observations)
    needed = (130 + 40 * len(model.fixed)) * observations + 90 * (individuals + markers) * responses
    needed += 400 * responses**2 + genotyped.matrix.resident_bytes + 16 * markers * rank
    require_memory(needed, counted(responses, "response"), "Fit fewer traits or environments at once.")
    if options.eigen != "all":
        return needed
    linear = options.kernel == "linear"
    size, key = (min(individuals, markers), "solver.eigen") if linear else (individuals, "model.kernel")
    remedy = "Use 'eigen: false'." if linear else "Use 'kernel: linear', or fewer individuals."
    dense = 16 * size * (individuals + size)
    if size > MOST_EIGENVECTORS:
        problem = f"{size:,} eigenvectors would need {format_bytes(dense)}; the limit is {MOST_EIGENVECTORS:,} of them."
        raise params.error(key, problem, remedy)
    require_memory(needed + dense, f"{size:,} eigenvectors", remedy)
    return needed + dense
