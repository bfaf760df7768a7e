"""`make site`, which runs every notebook and solves each panel's frames."""

import os
import subprocess
import time

from tests.benchmarks.bench_report import cost
from tests.benchmarks.harness import report
from tests.notebooks.refresh import NOTEBOOKS

if __name__ == "__main__":
    report("import the library and its panels: CPU", cost("-c", "import regmatch_lib.display")[0], "s")
    before, start = sum(os.times()[2:4]), time.perf_counter()
    subprocess.run(["make", "site"], cwd=NOTEBOOKS.parent, check=True, stdout=subprocess.DEVNULL)
    report("build the site: by the clock", time.perf_counter() - start, "s", at_most=300)
    report("build the site: CPU", sum(os.times()[2:4]) - before, "s")
    files = (NOTEBOOKS.parent / "build" / "site").rglob("*")
    report("the site's size", sum(file.stat().st_size for file in files) / 1e6, "MB", at_most=40)
