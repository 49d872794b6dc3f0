"""Oversized requests are refused at once, in little memory. tests/formula has the formula's own."""

import subprocess
import sys

import pytest

UNDER_A_CAP = """
import gzip, pathlib, resource, sys, warnings
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
import numpy as np, pandas as pd
import smallsample as ss

warnings.simplefilter("ignore", ss.SmallSampleWarning)
random = np.random.RandomState(0)
table = pd.DataFrame(random.normal(50, 10, (3000, 7)).round(1), columns=list("abcdefh"))
table = table.assign(y=random.randint(0, 2, 3000), g=np.arange(3000) % 300, n=10**9)
table["id"] = table.index.astype(str)
line, box = ss.glm("y ~ a + b", table), ss.glm("y ~ a + b + c + d + e + f + h", table)
five = ss.glm("y ~ a + b + c + d + e", table)
levels = ss.glm("y ~ factor(g)", table[table.g < 80], method="cauchy")

folder = pathlib.Path(sys.argv[1])
with (folder / "long.csv").open("wb") as stream:
    stream.truncate(3 << 30)
(folder / "packed.csv.gz").write_bytes(gzip.compress(b"1,2\\n" * (1 << 22)) * 200)
(folder / "wide.csv").write_text("x," * 30_000)

for number, (cause, call) in enumerate([
    ("max_megabytes", lambda: ss.read_table(folder / "long.csv")),
    ("max_megabytes", lambda: ss.read_table(folder / "packed.csv.gz")),
    ("columns", lambda: ss.read_table(folder / "wide.csv")),
    ("identifier", lambda: ss.glm("y ~ id", table)),
    ("identifier", lambda: ss.firth("y ~ .", table)),
    ("identifier", lambda: ss.exact_logit("y ~ id", table)),
    ("identifier", lambda: ss.glmm("y ~ id + (1 | g)", table)),
    ("columns", lambda: ss.firth(table["y"][:3], np.ones((3, 100_000)))),
    ("units", lambda: ss.firth("y ~ I(a * 1e200)", table)),
    ("units", lambda: ss.glm(table["y"], table[["a"]] * 1e-200)),
    ("contrasts", lambda: ss.simultaneous(levels, ss.pairwise("g"))),
    ("contrasts", lambda: ss.simultaneous(line, np.ones((100_000, 3)))),
    ("contrasts", lambda: ss.simultaneous(line, ["a - b"] * 100_000)),
    ("limit is 6", lambda: ss.band(box, method="scheffe")),
    ("4 covariates", lambda: ss.band(five)),
    ("points", lambda: ss.band(line, points=10**6)),
    ("draws", lambda: ss.band(line, method="monte-carlo", draws=10**10)),
    ("memory_limit", lambda: ss.exact_logit("y ~ a + b + c + d", table, method="enumerate")),
    ("columns", lambda: ss.exact_logit("y ~ factor(g)", table)),
    ("trials", lambda: ss.exact_logit("cbind(n, n) ~ g", table, method="mcmc")),
    ("nodes", lambda: ss.glmm("y ~ a + (1 | g)", table, nodes=10**6)),
    ("waves", lambda: ss.gee("y ~ a", table, cluster="y", correlation="unstructured")),
    ("subjects", lambda: ss.gee("cbind(n, n) ~ a", table, cluster="g", expand=True)),
    ("limited", lambda: ss.qem("cbind(n, n) ~ a", table)),
    ("limited", lambda: ss.sample_qem([5, 5], 0, 0, replicates=10**10)),
    ("intervals", lambda: ss.ciuupi_design(0.5, intervals=10**6)),
    ("runs", lambda: ss.simulate_coverage(line, runs=10**12)),
]):
    try:
        call()
    except ss.LimitError as error:
        assert cause in str(error), (number, error)
    else:
        raise AssertionError(f"call {number} was not refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
def test_oversized_calls_are_refused_under_a_cap(monkeypatch, tmp_path):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "1")
    command = [sys.executable, "-c", UNDER_A_CAP, str(tmp_path)]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
