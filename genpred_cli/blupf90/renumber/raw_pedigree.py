"""renumf90's work on a pedigree: it keeps the ancestors of the recorded and genotyped, and numbers them."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from genpred_cli.arrays import Bools, Floats, Ints
from genpred_cli.blupf90.parse.job import RawPedigree
from genpred_cli.blupf90.renumber.columns import labels, numbers, read_columns
from genpred_cli.blupf90.renumber.levels import Levels, Related, refuse_loops
from genpred_cli.blupf90.renumber.raw_groups import assign_groups, without_negative_parents
from genpred_cli.findings import Findings
from genpred_cli.pedigree.inbreeding import inbreeding, mendelian_variances
from genpred_cli.pedigree.ordering import parents_first, with_ancestors
from genpred_cli.pedigree.relationship import Relationship
from genpred_cli.readers.identifiers import all_different, extended, index_in, likeness
from genpred_cli.readers.parents import Parents
from genpred_cli.readers.table import Table
from genpred_cli.wording import counted, examples


@dataclass(frozen=True)
class Animals:
    """`recorded`, `dam` and `genotyped` index the levels, and are -1 for the id 0."""

    related: Related
    recorded: Ints  # per row of the records
    dam: Ints  # per row: the dam of its maternal effects
    genotyped: Ints  # per sample
    years: Floats  # of birth; 0 is unknown
    cut: bool  # whether PED_DEPTH left out any ancestor
    phantoms: bool  # whether any dam was made up


def renumbered(
    spec: RawPedigree, recorded: pl.Series, samples: pl.Series, maternal: bool, findings: Findings
) -> Animals:
    table, ids, named = _read(spec, findings)
    named, negative = without_negative_parents(spec, named, table)
    names, places = extended(ids, pl.concat(named))
    listed = len(names)
    names, wanted = extended(names, pl.concat([recorded.replace("0", None), samples]))
    _report_strangers(spec, names, listed, wanted, findings)
    sire, dam, rearing = (np.pad(part, (0, len(names) - len(ids)), constant_values=-1) for part in np.split(places, 3))
    refuse_loops(Parents(sire, dam), names, table)
    animal = wanted[: len(recorded)]
    reared = np.unique(animal[animal >= 0]) if maternal else animal[:0]
    kept, cut = _traced(spec, Parents(sire, dam), wanted[wanted >= 0], rearing[reared], names, findings)
    sire, dam = (np.where(kept[parent] & kept, parent, -1) for parent in (sire, dam))
    parents, groups = assign_groups(spec, table, Parents(sire, dam), negative, kept, findings)

    orphans = reared[(rearing[reared] < 0) & (dam[reared] < 0)]
    if len(orphans):
        parents, names = _with_phantom_dams(spec, parents, names, orphans, findings)
    kept, rearing = np.pad(kept, (0, len(orphans)), constant_values=True), np.pad(rearing, (0, len(orphans)))
    order = parents_first(parents.sire, parents.dam)
    order = order[kept[order]]
    place = np.full(len(names) + 1, -1, np.int32)
    place[order] = np.arange(len(order))
    of_dam = np.append(np.where(rearing >= 0, rearing, parents.dam), -1)[animal]
    levels = Levels(names.gather(order).to_numpy(), _numbers(place[wanted], len(order)))
    groups = replace(groups, numbers=groups.numbers + len(order))
    related = _related(spec, levels, groups, parents.in_order(order), names.gather(order), findings)
    years = numbers(table, spec.columns[4]) if spec.columns[4] and len(ids) else np.zeros(0)
    years = np.pad(years, (0, len(names) - len(years)))[order]
    return Animals(related, place[animal], place[of_dam], place[wanted[len(animal) :]], years, cut, len(orphans) > 0)


def _read(spec: RawPedigree, findings: Findings) -> tuple[Table, pl.Series, list[pl.Series]]:
    """The rows that count, their ids, and their sires, dams and rearing dams with null for unknown."""
    if spec.file is None:
        none = pl.Series(dtype=pl.String)
        cells = pl.DataFrame({str(column + 1): none for column in range(max(spec.columns))})
        return Table("", cells, np.empty(0, int)), none, [none] * 3
    table = read_columns(spec.file, max(spec.columns), findings)
    ids = labels(table, spec.columns[0], findings)
    unknown = (ids == "0").to_numpy()
    findings.add("line", f"{table.file}, " + table.row_names(unknown), "the animal is 0", "skipped")
    if unknown.any() or not all_different(ids):
        first = ids.is_first_distinct().to_numpy()
        if len(again := ids.filter(~first & ~unknown).unique(maintain_order=True).to_numpy()):
            findings.add("individual", again, "has several lines in the pedigree", "given the first")
            findings.warn(f"{table.file}: {examples(again)} have several lines. As in renumf90, the first counts.")
        table, ids = table.take(np.flatnonzero(first & ~unknown)), ids.filter(first & ~unknown)
    named = [labels(table, at, findings).replace("0", None) if at else ids.clear(len(ids)) for at in spec.columns[1:4]]
    suspects = pl.concat(named)
    suspects = suspects.filter(suspects.str.contains(r"^(0[0.]+|-[0-9]*)$")).unique().sort()
    if len(suspects := suspects.filter(~suspects.str.starts_with("-") | (spec.groups != "in_pedigrees"))):
        findings.warn(
            f"{table.file}: as in renumf90, the parents {examples(suspects.to_numpy())} are animals. Only 0 is "
            "unknown, and groups need UPG_TYPE."
        )
    return table, ids, named


def _report_strangers(spec: RawPedigree, names: pl.Series, listed: int, wanted: Ints, findings: Findings) -> None:
    strangers = names[listed:]
    if spec.file is None or not len(strangers):
        return
    findings.add("individual", strangers.to_numpy(), "recorded or genotyped, but not in the pedigree", "made a founder")
    hint = likeness(strangers, names[:listed])
    if hint or np.mean(wanted >= listed) > 0.05:
        findings.warn(
            f"{spec.file} lacks {counted(len(strangers), 'recorded or genotyped animal')}. As in renumf90, such "
            f"animals are founders: {examples(strangers.to_numpy())}.{hint}"
        )


def _traced(
    spec: RawPedigree, parents: Parents, wanted: Ints, rearing: Ints, names: pl.Series, findings: Findings
) -> tuple[Bools, bool]:
    """Who is within PED_DEPTH generations of the `wanted`, and whether that leaves out an ancestor."""
    if spec.depth == 0:
        return np.ones(len(names), bool), False
    kept, newest = np.zeros(len(names) + 1, bool), wanted
    kept[-1] = kept[wanted] = True  # the last stands for unknown
    for generation in range(spec.depth):
        newest = np.concatenate([parents.sire[newest], parents.dam[newest], rearing[: None if generation == 0 else 0]])
        newest = np.unique(newest[~kept[newest]])
        kept[newest] = True
        if not len(newest):
            break
    kept = kept[:-1]
    beyond = with_ancestors(parents.sire, parents.dam, np.flatnonzero(kept)) & ~kept
    findings.add("individual", names.filter(beyond).to_numpy(), f"beyond PED_DEPTH {spec.depth}", "left out")
    reason = "no ancestor of a recorded or genotyped animal"
    findings.add("individual", names.filter(~kept & ~beyond).to_numpy(), reason, "left out")
    if beyond.any():
        message = f"PED_DEPTH {spec.depth} leaves out {counted(beyond.sum(), 'ancestor')}. renumf90 may keep a few"
        findings.warn(spec.line.say(f"{message}: its exact rule is not confirmed. PED_DEPTH 0 keeps everyone in both."))
    return kept, bool(beyond.any())


def _with_phantom_dams(
    spec: RawPedigree, parents: Parents, names: pl.Series, orphans: Ints, findings: Findings
) -> tuple[Parents, pl.Series]:
    """Each is a founder in the group of the unknown dam, so no relationship among the others changes."""
    phantoms = np.arange(len(names), len(names) + len(orphans))
    parents = parents.with_founders(len(orphans))
    assert parents.sire_group is not None and parents.dam_group is not None
    parents.sire_group[phantoms] = parents.dam_group[phantoms] = parents.dam_group[orphans]
    parents.dam[orphans], parents.dam_group[orphans] = phantoms, -1
    added = "dam_of_" + names.gather(orphans)
    findings.add("individual", added.to_numpy(), "a recorded animal's unknown dam", "added for the maternal effect")
    message = f"{counted(len(orphans), 'recorded animal')} without a dam got a phantom dam for the maternal effect."
    findings.warn(spec.line.say(f"{message} renumf90 is said to do so, but that is not confirmed."))
    return parents, pl.concat([names, added])


def _numbers(wanted: Ints, count: int) -> Ints:
    """The recorded first, then the genotyped, then their ancestors."""
    order = pl.Series(np.concatenate([wanted[wanted >= 0], np.arange(count)])).unique(maintain_order=True)
    result = np.empty(count, np.int32)
    result[order.to_numpy()] = np.arange(1, count + 1)
    return result


def _related(
    spec: RawPedigree, levels: Levels, groups: Levels, parents: Parents, names: pl.Series, findings: Findings
) -> Related:
    sire, dam = parents.sire, parents.dam
    inbred = inbreeding(sire, dam)
    mendelian = plain = mendelian_variances(sire, dam, np.zeros(len(sire)))
    if spec.inbreeding != "no-inbreeding":
        exact = mendelian_variances(
            sire, dam, _given_inbreeding(spec, names, findings) if spec.inbreeding_file else inbred
        )
        mendelian = 1000 / np.floor(1000 / np.maximum(exact, 1e-6) + 0.5)  # renumf90 hands it on as a rounded code
        if not spec.inbreeding and (exact != plain).any():
            findings.warn(
                spec.line.say(
                    "some parents are inbred, and A allows for that, as renumf90 has done since version 1.157. For the "
                    "results of an older one, add INBREEDING with 'no-inbreeding'. With 'pedigree' this warning goes."
                )
            )
    count = int(groups.numbers.max(initial=len(levels)))
    pedigree = Relationship(sire, dam, mendelian, inbreeding=inbred)
    return Related.by_pedigree(levels, groups, count, parents, pedigree)


def _given_inbreeding(spec: RawPedigree, names: pl.Series, findings: Findings) -> Floats:
    assert spec.inbreeding_file is not None
    table = read_columns(spec.inbreeding_file, 2, findings)
    ids, values = labels(table, 1, findings), numbers(table, 2)
    table.reject(~ids.is_first_distinct().to_numpy(), 1, "comes twice", "Keep one line for each animal.")
    table.reject((values < 0) | (values >= 1), 2, "is no inbreeding coefficient", "Give a number from 0 to below 1.")
    row = index_in(names, ids)
    if len(absent := names.filter(row < 0).to_numpy()):
        findings.add("individual", absent, f"not in {table.file}", "taken as not inbred")
        findings.warn(f"{table.file} lacks {examples(absent)}, whose inbreeding was taken as 0.")
    return np.append(values, 0.0)[row]
