import csv
import io

import h5py

from tests.dataset.job import CALLS, RECORDS, SAMPLES

ODD = ["a b", "a\tb", "a\nb", "a  b", "a\x01b", "a\x1fb", "=1+1", "'=1+1", "''=1+1", 'a"b']
READ = [name.replace("\x1f", "\x1a") for name in ODD]
WRITTEN = [f"'{name}" if "=" in name else name for name in READ]


def quoted(rows):
    csv.writer(text := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(rows)
    return text.getvalue()


def column(text, number):
    return [row[number] for row in csv.reader(io.StringIO(text, newline=""), delimiter="\t")][1:]


def test_ids_stay_apart_from_the_files_to_every_result(job, genpred):
    def run(ids):
        records = quoted([("id", "dry\nweight"), *((name, row[2]) for name, row in zip(ids, RECORDS, strict=True))])
        pedigree = quoted([("id", "sire", "dam"), *((name, 0, 0) for name in ids[:-1]), (ids[-1], ids[1], ids[2])])
        calls = [(name, *row) for name, row in zip(ids, CALLS.tolist(), strict=True)]
        table = quoted([("id", *(f"m{k}" for k in range(60))), *calls]).replace("nan", "NA")
        (job.folder / "calls.csv").write_text(table)
        keys = {"genotypes": "calls.csv", "model": {"traits": ["dry weight"]}, "output": {"dir": "out"}}
        log = job.write(records, pedigree, **keys).run("sssnp")
        return log, (job.folder / "out/breeding_values.tsv").read_text()

    _, plain = run(list(SAMPLES))
    log, odd = run([*ODD, *SAMPLES[len(ODD) :]])
    assert column(odd, 0)[: len(ODD)] == WRITTEN and column(odd, 1) == column(plain, 1)
    assert "a tab or a line break" in log
    with h5py.File(job.folder / "out/results.h5") as file:
        assert list(file["breeding_values/id"].asstr()[: len(ODD)]) == READ
    assert column(genpred("predict", job.folder / "out", job.folder / "calls.csv").stdout, 0)[: len(ODD)] == WRITTEN
    assert "<td>a\tb</td>" in (job.folder / "out/report.html").read_text()
