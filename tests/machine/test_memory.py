import re

import numpy as np
import polars as pl
import pytest

from genpred_cli.errors import InputError
from genpred_cli.linalg import cholesky
from genpred_cli.machine import memory

GB = 10**9
MACHINE = {"proc/meminfo": "MemTotal: 90000000 kB\nMemAvailable:   62500000 kB\n"}
VERSION_2 = {
    "proc/self/cgroup": "0::/slurm/job_7/step_0\n",
    "sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max\n",
    "sys/fs/cgroup/slurm/job_7/step_0/memory.current": f"{3 * GB}\n",
    "sys/fs/cgroup/slurm/job_7/memory.max": f"{8 * GB}\n",
    "sys/fs/cgroup/slurm/job_7/memory.current": f"{3 * GB}\n",
    "sys/fs/cgroup/slurm/job_7/memory.stat": f"anon {GB}\ninactive_file {GB}\nactive_file {GB}\n",
}
VERSION_1 = {
    "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/docker/abc\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": f"{4 * GB}\n",  # a container sees its own group as the root
    "sys/fs/cgroup/memory/memory.usage_in_bytes": f"{GB}\n",
}
ULIMIT = {
    "proc/self/limits": f"Max stack size 8388608 unlimited bytes\nMax address space {3 * GB} unlimited bytes\n",
    "proc/self/status": "VmSize:\t 1953125 kB\n",
}
DATA = {"proc/self/limits": f"Max data size {4 * GB} unlimited bytes\n", "proc/self/status": "VmData:\t 1953125 kB\n"}


@pytest.mark.parametrize(("files", "gigabytes"), [({}, 64), (VERSION_2, 7), (VERSION_1, 3), (ULIMIT, 1), (DATA, 2)])
def test_the_tightest_limit_counts(tmp_path, files, gigabytes):
    for name, text in (MACHINE | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory.available_memory(tmp_path) == gigabytes * GB


def test_a_refusal_names_the_need_and_the_way_out():
    memory.require_memory(1000, "a little", "")
    with pytest.raises(InputError, match=r"for all of it: about 5,000.0 TB needed, .* available.\nUse less."):
        memory.require_memory(5e15, "all of it", "Use less.")


def crossed_job(directory, levels):
    rng = np.random.default_rng(0)
    classes = rng.integers(levels, size=(2, 10 * levels))
    columns = {"id": np.arange(10 * levels), "herd": classes[0], "vet": classes[1], "y": rng.normal(size=10 * levels)}
    pl.DataFrame(columns).write_csv(directory / "records.csv")
    (directory / "job.yml").write_text(
        "engine: sssnp\ndata: records.csv\nmodel: {traits: [y], fixed: [herd, vet]}\n"
        "variances: {genetic: 1, residual: 1}\noutput: {reliabilities: false}\n"
    )
    return directory / "job.yml"


def test_check_counts_the_factor_of_crossed_classes_without_making_it(tmp_path, genpred, monkeypatch):
    made, factorise = [], cholesky.Analysis.factorise
    monkeypatch.setattr(cholesky.Analysis, "factorise", lambda self: made.append(self.elements) or factorise(self))
    said = genpred("check", crossed_job(tmp_path, 4000)).stderr
    elements = int(re.search(r"a factor of ([\d,]+) elements", said)[1].replace(",", ""))
    assert 3e6 < elements < 8000**2 / 2 and max(made) < 20_000
    assert int(re.search(r"(\d+) MB for the fit", said)[1]) * 1e6 > 70 * elements
    monkeypatch.setattr(memory, "available_memory", lambda: 50 * elements)
    assert "fit one of them as random" in genpred("check", tmp_path / "job.yml", code=2).stderr
