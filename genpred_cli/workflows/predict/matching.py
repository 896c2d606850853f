"""Which of the candidates' markers is which of the fit's: by name, or else by chromosome and position.

Readers number a repeated name by its rank (#2, #3), and one absent marker shifts those numbers. So such markers are
told apart by their places and alleles. Rank serves only where nothing else can, in a file as long as the training one.
"""

import numpy as np
import polars as pl

from genpred_cli.arrays import Ints
from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.genotypes.markers import Markers
from genpred_cli.readers.identifiers import as_series, index_in
from genpred_cli.readers.panel import Panel
from genpred_cli.wording import counted, examples
from genpred_cli.workflows.predict.training import Training

_RANK = r"#\d+$"
_SAME_MAP = 0.9  # the share of markers that must keep their place, for places to mean the same in both files


def match_markers(training: Training, panel: Panel, findings: Findings) -> Ints:
    """For each marker of the fit, its index among the candidates' markers, or -1."""
    _refuse_other_numbering(training, panel)
    markers = training.stored.markers
    fit, new = _keys(markers), _keys(panel.markers)
    repeated = _repeated_names(pl.concat([fit, new]))
    fit, new = (_with_unique_names(keys, repeated) for keys in (fit, new))
    found = _paired(np.full(len(markers), -1), fit["unique_name"], new["unique_name"])
    by_name = found >= 0
    if _have_one_map(fit, new, found):
        for key in (pl.col("place") + " " + pl.col("alleles"), pl.col("place")):
            found = _paired(found, fit.select(key).to_series(), new.select(key).to_series())
        renamed = (found >= 0) & ~by_name & (fit["stem"] != new["stem"].gather(np.maximum(found, 0))).to_numpy()
        findings.add("marker", markers.names[renamed], "the candidates name it otherwise", "matched by position")
    found = _paired(found, fit["stem"] + " " + fit["alleles"], new["stem"] + " " + new["alleles"])
    return _with_ranks(found, training, panel, findings)


def _keys(markers: Markers) -> pl.DataFrame:
    """A marker's `stem` is its name without a rank. Its `place` and its `alleles` are null where unknown."""
    texts = {key: as_series(getattr(markers, key)) for key in ("names", "chromosome", "counted", "other")}
    frame = pl.DataFrame({**texts, "position": markers.position})
    stem = pl.col("names").str.replace(_RANK, "")
    stated = pl.when(pl.col("position") > 0).then(pl.col("chromosome") + ":" + pl.col("position").cast(pl.String))
    place = pl.coalesce(stated, stem.str.extract(r"^([^:]+:\d+)$")).str.to_lowercase()
    place = place.str.replace(r"^(chr(om(osome)?)?[_ ]?)?0*", "")  # chr01 is 1, and chromosome 0 is unknown
    first, second = (pl.col(key).str.to_lowercase().replace("", None) for key in ("counted", "other"))
    return frame.select(
        name="names",
        stem=stem,
        place=pl.when(~place.str.starts_with(":")).then(place),
        alleles=pl.when(first < second).then(first + "/" + second).otherwise(second + "/" + first),
    )


def _repeated_names(keys: pl.DataFrame) -> pl.Series:
    """A name that ends like a rank is the user's own unless its stem is a name too."""
    stems = keys.filter(pl.col("name") != pl.col("stem"))["stem"].unique()
    return stems.filter(stems.is_in(keys["name"].implode()))


def _with_unique_names(keys: pl.DataFrame, repeated: pl.Series) -> pl.DataFrame:
    ranked = pl.col("stem").is_in(repeated.implode())
    return keys.with_columns(
        unique_name=pl.when(~ranked).then("name"), stem=pl.when(ranked).then("stem").otherwise("name")
    )


def _paired(found: Ints, fit: pl.Series, new: pl.Series) -> Ints:
    """Adds to `found` the pairs of unmatched markers that alone have their key."""
    lacking = np.flatnonzero(found < 0)
    spare = np.setdiff1d(np.arange(len(new)), found)
    lacking, spare = (rows[_is_telling(keys.gather(rows))] for rows, keys in ((lacking, fit), (spare, new)))
    found = found.copy()
    found[lacking] = np.append(spare, -1)[index_in(fit.gather(lacking), new.gather(spare))]
    return found


def _is_telling(keys: pl.Series) -> np.ndarray:
    return (keys.is_unique() & keys.is_not_null()).to_numpy()


def _have_one_map(fit: pl.DataFrame, new: pl.DataFrame, found: Ints) -> bool:
    """In another assembly of the genome, a position is another marker's."""
    named = np.flatnonzero(found >= 0)
    agree = (fit["place"].gather(named) == new["place"].gather(found[named])).drop_nulls()
    return agree.sum() >= _SAME_MAP * len(agree)


def _with_ranks(found: Ints, training: Training, panel: Panel, findings: Findings) -> Ints:
    """Markers that only their rank tells apart."""
    names = training.stored.markers.names
    ranked = _paired(found, as_series(names), as_series(panel.markers.names))
    if (ranked < 0).all():
        # Release 0.1.0 called the nameless markers of a table after its first column: chr1, chr1#2 and so on.
        for column in (panel.markers.chromosome, panel.markers.position.astype(str).astype(object)):
            ranked = _paired(ranked, as_series(names), _numbered(as_series(column)))
    doubtful = names[ranked != found]
    if not len(doubtful):
        return found
    subject = f"{counted(len(doubtful), 'marker')} of the fit ({examples(doubtful)})"
    problem = f"Only the order in the file tells {subject} from others of the same name."
    remedy = "Fit again from a file that gives each marker a name of its own, or a chromosome and a position."
    if len(panel.markers) == training.markers_read and (np.diff(ranked[ranked >= 0]) > 0).all():
        findings.warn(f"{problem} {panel.file} has as many markers, and was taken to have the same order.")
        return ranked
    problem += f" Its {len(panel.markers):,} markers are not the training file's {training.markers_read:,} in order."
    if len(doubtful) > np.count_nonzero(found >= 0):
        raise InputError(problem, remedy, panel.file)
    findings.warn(f"{panel.file}: {problem} They count as absent. {remedy}")
    return found


def _numbered(stems: pl.Series) -> pl.Series:
    rank = pl.int_range(1, pl.len() + 1).over("stem")
    name = pl.when(rank > 1).then(pl.col("stem") + "#" + rank.cast(pl.String)).otherwise("stem")
    return stems.to_frame("stem").select(name).to_series()


def _refuse_other_numbering(training: Training, panel: Panel) -> None:
    """Markers without names match by their rank, which means nothing on another chip."""
    count = len(panel.markers)
    numbered = np.array_equal(panel.markers.names, np.arange(1, count + 1).astype(str).astype(object))
    if numbered and count != training.markers_read:
        raise InputError(
            f"Its {count:,} markers have no names, and the training genotypes had {training.markers_read:,}.",
            "Give the same markers in the same order, or a format that names them.",
            panel.file,
        )
