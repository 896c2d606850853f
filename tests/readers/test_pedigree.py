import pytest
from hypothesis import given
from hypothesis import strategies as st

from genpred_cli.errors import InputError
from genpred_cli.findings import Findings
from genpred_cli.params.schema import PedigreeParams
from genpred_cli.readers.elsewhere import Elsewhere
from genpred_cli.readers.pedigree import read_pedigree

ROWS = "A1 0 0\nB1 0 0\nC1 A1 B1\nD1 C1 0\n"
FAMILY = {"A1": (None, None), "B1": (None, None), "C1": ("A1", "B1"), "D1": ("C1", None)}


@pytest.fixture
def read(tmp_path):
    def call(text, findings=None, **params):
        (tmp_path / "ped.txt").write_text(text)
        return read_pedigree(PedigreeParams(file=tmp_path / "ped.txt", **params), findings or Findings())

    return call


def family(pedigree):
    ids, parents = [*pedigree.ids, None], pedigree.parents
    assert all(max(pair) < k for k, pair in enumerate(zip(parents.sire, parents.dam, strict=True)))
    return {ids[k]: (ids[parents.sire[k]], ids[parents.dam[k]]) for k in range(len(pedigree.ids))}


def listed(findings):
    return {entry.reason: list(entry.names) for entry in findings.entries}


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        "id sire dam\n" + ROWS,
        "Animal_ID SireID Dam.No\n" + ROWS,
        "Pedigree of 2024\n\nTier Vater Mutter\n" + ROWS,
        "Herd book\n" + "Exported by:\n" * 6 + "id sire dam\n" + ROWS,
        ROWS.replace("\n", " cow female\n", 2).replace("C1 A1 B1\nD1 C1 0", "C1 A1 B1 x x\nD1 C1 0 x x"),
        "V1 V2 V3\n" + ROWS,
        "jalostus isa ema\n" + ROWS,
        "line P1 P2\n" + ROWS,
        "D1 C1 0\nC1 A1 B1\n",
        "0 0 0\n" + ROWS + ROWS.replace(" 0", " NA"),
        "Indiv,Mother,Father\nC1,B1,A1\nD1,,C1\n",
        "born,dam,name,sire\n1,B1,C1,A1\n2,.,D1,C1\n",
        "id,tag,sire,dam\n1,C1,A1,B1\n2,D1,C1,0\n",
        '"","id","sire","dam"\n"1","C1","A1","B1"\n"2","D1","C1",NA\n',
        "sire dam\n" + ROWS,
        "self,dad,mum,mat\nC1,A1,B1,9.5\nD1,C1,0,8.5\n",
        *(
            ROWS.replace(" 0", " " + code)
            for code in ("NA", ".", "000000", "0.0", "unknown", "-9999999999", "-", "NULL")
        ),
        ROWS.replace(" 0", " ").replace(" ", "\t"),
    ],
)
def test_every_layout_gives_the_same_family(read, text):
    assert family(read(text)) == FAMILY


def test_columns_by_name_or_number(read):
    assert family(read("x B1 A1 C1\ny 0 C1 D1\n", id="4", sire="3", dam="2")) == FAMILY
    assert family(read("k m f\nC1 B1 A1\nD1 0 C1\n", id="k", sire="f", dam="m")) == FAMILY


@pytest.mark.parametrize("first", ["Bull Max Mia", "Kim P1 P2", "Male Bo Ada"])
def test_a_first_row_of_names_is_no_header(read, first):
    child, sire, dam = first.replace("Male", "Eve").split()
    assert family(read(f"{child} {sire} {dam}\nX1 {child} 0\nX2 0 0\n"))[child] == (sire, dam)


def test_a_parent_known_on_one_side_only(read):
    assert family(read("G 0 0\nM 0 G\nK 0 M\n")) == {"G": (None, None), "M": (None, "G"), "K": (None, "M")}
    assert family(read("id,sire\nK,M\n")) == {"M": (None, None), "K": ("M", None)}


def test_a_chain_of_5000_generations_in_reverse(read):
    assert len(family(read("".join(f"a{k + 1} a{k} 0\n" for k in reversed(range(5000)))))) == 5001


def test_what_is_added_merged_or_odd_is_listed(read):
    findings = Findings()
    read("id sire dam sex\nC A B F\nD B A M\nC A B F\nE C unknown F\n", findings)
    assert listed(findings) == {
        "has the same row more than once in the pedigree": ["C"],
        "a parent without a row in the pedigree": ["A", "B"],
        "is both a sire and a dam, as plants can be": ["A", "B"],
        "a female sire": ["C"],
    }
    assert "'unknown' was taken as unknown" in findings.warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ROWS + "C1 A1 X\n", ["'C1'", "line 3 has sire 'A1' and dam 'B1'", "line 5 has sire 'A1' and dam 'X'"]),
        (
            "A B 0\nB C 0\nC A 0\nL L L\nK A 0\n",
            ["2 loops", "'A' (line 1) is a progeny of 'B'", "'L' (line 4) is its own"],
        ),
        ("007 0 0\n8 7 0\n", ["line 2", "'7'", "'007'", "leading zeros"]),
        ("7 0 0\n8 7.0 0\n", ["'7.0'", "decimal"]),
        ("abc 0 0\nd ABC 0\n", ["'ABC'", "case"]),
        ("276000890759568 0 0\n8 2.76E+14 0\n", ["'2.76E+14'", "'276000890759568'", "rounded"]),
        ("A -1 -2\nB A -2\n", ["groups: negative"]),
        ("0 A B\nC A B\n", ["line 1", "no id"]),
        ("id,sire,mgs\nA,B,C\n", ["pedigree.dam"]),
        ("id,sire,father,dam\nA,B,C,D\n", ["'sire', 'father'"]),
        (ROWS + "Total 12 7\n", ["line 5", "totals"]),
        ("herd,eartag,sire,dam\n1,A,0,0\n2,B,0,0\n3,C,A,B\n", ["may be 'eartag'", "pedigree.id"]),
        ("A B\nC D\n", ["needs three"]),
        (ROWS + "E1 A1\n", ["line 5", "2 field"]),
        ("A1\n" + ROWS, ["line 1", "1 field"]),
    ],
)
def test_a_fault_is_named(read, text, words):
    with pytest.raises(InputError) as caught:
        read(text)
    assert all(word in str(caught.value) for word in words), caught.value


@pytest.mark.parametrize("code", ["999999", "UUUUUUUUUUUUUUUUUUU", "unbekannt"])
def test_any_other_code_for_unknown_is_warned_of(read, code):
    read(ROWS.replace(" 0", " " + code), findings := Findings())
    assert f"the parent '{code}' has no row" in findings.warnings[0]
    read(ROWS.replace(" 0", " " + code) + f"{code} 0 0\n", findings := Findings())
    assert not findings.warnings


def test_parents_named_against_the_header_are_warned_of(read):
    read("id father mother\n" + ROWS, findings := Findings(), sire="mother", dam="father")
    assert "'pedigree.sire' is 'mother'" in findings.warnings[0]


def groups(pedigree):
    parents, names = pedigree.parents, [*pedigree.parents.groups, None]
    return {name: (names[parents.sire_group[k]], names[parents.dam_group[k]]) for k, name in enumerate(pedigree.ids)}


def test_negative_groups(read):
    pedigree = read("C A -2\nA -10 0\n", findings := Findings(), groups="negative")
    assert "unknown parent in no group: 'A'" in findings.warnings[0]
    assert pedigree.parents.groups == ("2", "10")
    assert groups(pedigree) == {"A": ("10", None), "C": (None, "2")}
    assert family(pedigree) == {"A": (None, None), "C": ("A", None)}


def test_groups_from_a_column(read):
    text = "id sire dam born\nC A B 2010\nD C 0 2000\nA 0 0 1999\nE 0 0 NA\n"
    none = {"B": (None, None), "C": (None, None), "E": (None, None)}
    findings = Findings()
    by_level = read(text, findings, groups={"column": "born"})
    assert groups(by_level) == none | {"A": ("1999", "1999"), "D": (None, "2000")}
    assert by_level.parents.groups == ("1999", "2000")
    assert sorted(listed(findings)["has an unknown parent without a group"]) == ["B", "E"]
    with pytest.raises(InputError, match=r"runs from 1\.999 to 2\.01"):
        read(text.replace(" 2", " 2.").replace(" 1", " 1."), groups={"column": "born", "cuts": [2000]})
    by_cuts = read(text, groups={"column": "4", "cuts": [2000, 2005]})
    assert groups(by_cuts) == none | {"A": ("below 2000", "below 2000"), "D": (None, "2000 to below 2005")}


@given(st.data(), st.sampled_from([",", ";", "\t", "  "]), st.booleans())
def test_order_separator_and_header_change_nothing(read, data, separator, header):
    names = ["0", *(f"n{k}" for k in range(1, data.draw(st.integers(2, 15))))]
    rows = [(names[k], *(data.draw(st.sampled_from(names[:k])) for _ in "sd")) for k in range(1, len(names))]
    lines = [("id", "sire", "dam")] * header + data.draw(st.permutations(rows))
    expected = {row[0]: tuple(None if parent == "0" else parent for parent in row[1:]) for row in rows}
    assert family(read("\n".join(map(separator.join, lines)))) == expected


def test_hinterwald_has_two_loops_and_a_female_sire(shared):
    findings = Findings()
    with pytest.raises(InputError, match="2 loops") as caught:
        read_pedigree(PedigreeParams(file=shared / "data/hinterwald_pedigree/pedigree.csv"), findings)
    assert str(caught.value).count("is a progeny of") == 4
    assert str(caught.value).count("is its own parent") == 1
    assert len(listed(findings)["a female sire"]) == 1


CROSSES = {"Alba": None, "Bora": None, "Cleo": ("Alba", "Bora"), "Dora": ("Cleo", "Bora"), "Elsa": ("Cleo", "Dora")}
HEADERS = [
    *("id,parent1,parent2", "ID,Par1,Par2", "Cross,Parent 1,Parent 2", "Sorte,Elter1,Elter2", "Lajike,Isä,Emä"),
    *("progeny name,male parent accession,female parent accession", "clone,PollenParent,seed_parent"),
    *("个体,父本,母本", "особь,отец,мать", "فرد,أب,أم", "OSOBNIK,OJCIEC,MATKA", "品種,親1,親2"),
]


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("spelt", [str, lambda name: f"{name[0]}{len(name)}", lambda name: str(ord(name[0]))])
@pytest.mark.parametrize("layout", ["plain", "row names", "year", "joined"])
def test_a_header_in_any_language_is_no_individual(tmp_path, header, spelt, layout):
    expected = {spelt(name): tuple(map(spelt, pair)) if pair else (None, None) for name, pair in CROSSES.items()}
    lines = [header, *(",".join([name, *pair]) for name, pair in expected.items() if pair[0])]
    if layout == "row names":
        lines = [f"{k or ''},{line}" for k, line in enumerate(lines)]
    elif layout == "year":
        lines = [line.replace(",", f",{2020 + k if k else 'vuosi'},", 1) for k, line in enumerate(lines)]
    elif layout == "joined":
        lines.insert(2, header)
    if layout == "year" and spelt("Alba").isdigit():  # numbers tell only where the parents have rows
        lines += [f"{name},2019,0,0" for name, pair in expected.items() if not pair[0]]
    (tmp_path / "ped.csv").write_text("\n".join(lines))
    pedigree = read_pedigree(PedigreeParams(file=tmp_path / "ped.csv"), Findings(), elsewhere=Elsewhere())
    assert family(pedigree) == expected


@pytest.mark.parametrize(
    "text",
    [
        "Line3 Line1 Line2\nLine6 Line4 Line5\n",
        "Hybrid Line1 Line2\nOther Line4 Line5\n",
        "DE123 DE45 DE67\n3 1 2\n4 1 2\n",
        "Ann Bob Cat\nDan Eve Fay\nGus Hal Ida\n",
        "Ann Bob Cat\nX1 Y1 Y2\n" + "".join(f"X{k} Y1 Y2\n" for k in range(2, 1200)) + "Z1 Y1 Cat\n",
    ],
    ids=range(5),
)
def test_a_first_row_like_the_others_or_with_a_relative_is_data(tmp_path, text):
    (tmp_path / "ped").write_text(text)
    pedigree = read_pedigree(PedigreeParams(file=tmp_path / "ped"), Findings(), elsewhere=Elsewhere())
    child, *parents = text.split()[:3]
    assert family(pedigree)[child] == tuple(parents)


@pytest.mark.parametrize(
    "text",
    [
        "A1 2018 0 0\nB1 2018 0 0\nC1 2020 A1 B1\nD1 2022 C1 0\n",
        "C1 F 2020-03-01 A1 B1 4.5\nD1 M 2022-04-11 C1 0 3\n",
        "elain tila isa ema\nA1 n 0 0\nB1 n 0 0\nC1 s A1 B1\nD1 s C1 0\n",
        "id,sire breed,dam age,sire line,dam line\nC1,x,3,A1,B1\nD1,y,4,C1,0\n",
        "C1 A1 B1 D1 D1\nD1 C1 0 C1 C1\nA1 0 0 0 0\n",
    ],
)
def test_the_parents_among_more_columns(read, text):
    assert family(read(text)) == FAMILY


def test_numbers_of_herd_and_sex_are_not_taken_for_parents_that_have_no_rows(read):
    assert family(read("1 2001 2002 3 1\n2 2001 2003 3 2\n3 2004 2003 2 1\n"))["2"] == ("2001", "2003")


@pytest.mark.parametrize(
    "code",
    ["open", "OP", "O.P.", "Open-pollinated", "polymix", "bulk", "A1,B1,C1", "A1; B1", "inconnu", "9999", "UUUU"],
)
def test_a_pool_of_pollen_or_a_code_is_no_parent_unless_it_has_a_row(read, code):
    rows = ROWS.replace(" ", "\t") + f"E1\t{code}\tB1\n"
    assert family(read(rows, findings := Findings())) == FAMILY | {"E1": (None, "B1")}
    assert f"'{code}' has no row, and was taken as unknown" in findings.warnings[0]
    assert family(read(rows + f"{code}\t0\t0\n", findings := Findings()))["E1"] == (code, "B1")
    assert not findings.warnings


@pytest.mark.parametrize("name", ["A1/B1", "A1 x B1", "Opal", "Smith, John", "OP12", "999"])
def test_a_name_that_only_resembles_a_code_is_a_parent(read, name):
    assert family(read(ROWS.replace(" ", "\t") + f"E1\t{name}\t998\n"))["E1"] == (name, "998")


def test_a_lone_word_among_numbered_parents_is_warned_of(read):
    read("".join(f"s{k} {'vapaa' if k % 2 else 'm1'} f{k}\n" for k in range(8)), findings := Findings())
    assert "'vapaa' has no row, and may be a code" in findings.warnings[0]


def test_without_a_header_sires_that_have_no_rows_keep_their_place_with_a_warning(read):
    pedigree = read("G S1 0 0\nM S2 G 0\nK S3 M G\n", findings := Findings())
    assert family(pedigree)["K"] == ("S3", "M") and "Column 2 was taken as the sire" in findings.warnings[0]
