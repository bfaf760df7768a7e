"""`regmatch report` on Japan's real counts, with its ladder and second round."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.harness import report


def cost(*arguments):
    """Python's CPU seconds and its seconds by the clock, with those of the kernel that it starts."""
    before, start = sum(os.times()[2:4]), time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return sum(os.times()[2:4]) - before, time.perf_counter() - start


if __name__ == "__main__":
    counts = Path(os.environ.get("REGMATCH_REAL_DATA", "")) / "jrmp/published"
    if not counts.is_dir():
        print("  Skipped: set REGMATCH_REAL_DATA to a folder that holds jrmp/published.")
        raise SystemExit
    report("import the library and its panels: CPU", cost("-c", "import regmatch_lib.display")[0], "s")
    with tempfile.TemporaryDirectory() as folder:
        cpu, clock = cost("-m", "regmatch_lib", "report", counts, "-o", Path(folder, "report.html"))
    report("the real report: CPU", cpu, "s", at_most=30)
    report("the real report: by the clock", clock, "s")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    report("the real report: the larger of its two processes", peak, "MB", at_most=500)
