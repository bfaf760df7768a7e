"""How long each notebook takes from a new kernel, with its default parameters."""

import nbformat

from tests.benchmarks.harness import report, seconds
from tests.notebooks.refresh import NOTEBOOKS, execute


def run_time(notebook):
    return seconds(lambda: execute(notebook), repeats=1)


if __name__ == "__main__":
    imports = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell("import regmatch_lib.display")])
    report("start a kernel and import the library", run_time(imports), "s")
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        report(path.stem, run_time(nbformat.read(path, 4)), "s", at_most=60)
