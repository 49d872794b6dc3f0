"""Run the benchmarks, each in a process of its own, and write docs/speed.md.

``python -m benchmarks.run`` runs every part. Naming parts, as in ``firth:run``, measures only
those again; the page is written once every part has a result in build/bench.
"""

import importlib
import json
import os
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

from benchmarks.harness import Growth, Row
from benchmarks.page import page

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "build" / "bench"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def all_parts() -> list[str]:
    topics = sorted(path.stem.removeprefix("bench_") for path in ROOT.glob("benchmarks/bench_*.py"))
    return [
        f"{topic}:{function}"
        for topic in topics
        for function in ("run", "run_slow", "growth")
        if hasattr(importlib.import_module(f"benchmarks.bench_{topic}"), function)
    ]


def result_file(part: str) -> Path:
    return RESULTS / f"{part.replace(':', '.')}.json"


def measure(part: str) -> None:
    topic, function = part.split(":")
    records = []
    for record in getattr(importlib.import_module(f"benchmarks.bench_{topic}"), function)():
        print(record, file=sys.stderr, flush=True)
        records.append(asdict(record))
    RESULTS.mkdir(parents=True, exist_ok=True)
    result_file(part).write_text(json.dumps(records, default=float))


def main(wanted: list[str]) -> int:
    parts = all_parts()
    if unknown := set(wanted) - set(parts):
        sys.exit(f"Unknown parts {sorted(unknown)}; choose from {parts}.")
    for part in wanted or parts:
        result_file(part).unlink(missing_ok=True)
        command = [sys.executable, "-m", "benchmarks.run", "--measure", part]
        subprocess.run(command, cwd=ROOT, env=os.environ | ONE_THREAD, check=False)
    if missing := [part for part in parts if not result_file(part).exists()]:
        sys.exit(f"docs/speed.md is unchanged, as these parts have no result: {missing}")
    records = [record for part in parts for record in json.loads(result_file(part).read_text())]
    rows = [Row(**record) for record in records if "peer" in record]
    growths = [Growth(**record) for record in records if "peer" not in record]
    (ROOT / "docs" / "speed.md").write_text(page(rows, growths))
    return 0 if all(row.agrees for row in rows) else 1


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        sys.exit(main(sys.argv[1:]))
