"""What the benchmarks share."""

import io
import math
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

RESULTS = Path(__file__).parent / "results"
ROOT = Path(__file__).parents[1]
RELEASE = "cc15449"
PMU = (sys.executable, "-m", "pmu_app")


def unpack_release(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def best_time(work: Callable[[], object], repeats: int = 4) -> float:
    """In seconds of processor time, in all threads. The first repeat also warms the caches."""
    best = math.inf
    for _ in range(repeats):
        began = time.process_time()
        work()
        best = min(best, time.process_time() - began)
    return best


def print_table(title: str, rows: Sequence[Sequence[object]]) -> None:
    """As Markdown. The first row is the header."""
    lines = [" | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) for row in rows]
    lines.insert(1, " | ".join("---" for _ in rows[0]))
    print(f"\n{title}\n\n" + "\n".join(f"| {line} |" for line in lines), flush=True)
