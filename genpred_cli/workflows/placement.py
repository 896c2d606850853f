"""Where the genotypes of a fit are held: in memory, or in their file."""

from dataclasses import replace

from genpred_cli.findings import Findings
from genpred_cli.genotypes.matrix import Genotypes
from genpred_cli.genotypes.streamed import StreamedGenotypes
from genpred_cli.memory import available_memory, require_memory
from genpred_cli.params.schema import Params
from genpred_cli.progress import Progress
from genpred_cli.readers.genotypes.formats import read_genotypes
from genpred_cli.readers.genotypes.reading import Expected
from genpred_cli.readers.panel import Panel

_MOST_HELD = 0.7  # the share of the available memory that the calls may take


def placed_panel(params: Params, findings: Findings, progress: Progress, expected: Expected | None) -> Panel:
    assert params.genotypes is not None
    stream, linear = params.genotypes.stream, params.model.kernel == "linear"
    panel = read_genotypes(params.genotypes, findings, progress, expected, lazy=linear)
    if stream is True and not isinstance(panel.matrix, StreamedGenotypes):
        problem = "Only an uncompressed .bed can be streamed, and only for the linear kernel."
        raise params.error("genotypes.stream", problem, "Write one with 'genpred convert', or remove 'stream'.")
    matrix = _settled(panel.matrix, stream)
    if isinstance(matrix, StreamedGenotypes):
        progress.note("The genotypes are streamed: each pass over them reads the file.")
    return replace(panel, matrix=matrix)


def _settled(matrix: Genotypes, stream: bool | str) -> Genotypes:
    """In memory, unless the calls are to stay in their file."""
    if not isinstance(matrix, StreamedGenotypes) or stream is True:
        return matrix
    (samples, markers), available = matrix.shape, available_memory()
    size = samples * markers / 4
    if stream == "auto" and available is not None and size > _MOST_HELD * available:
        return matrix
    require_memory(size, f"{samples:,} samples by {markers:,} markers", "Remove 'genotypes.stream: false'.")
    return matrix.loaded()
