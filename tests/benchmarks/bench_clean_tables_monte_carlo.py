"""How often a reader loses a row of a small clean table, or warns of it: 10,000 sets of tables."""

import tempfile
from pathlib import Path

from tests.benchmarks.harness import report
from tests.files.clean_tables import KINDS, trial

FIRST_SEED = 100_000  # apart from those of the tests
TRIALS = dict(zip(KINDS, (5500, 2500, 800, 600, 600), strict=True))


def main():
    for kind, count in TRIALS.items():
        with tempfile.TemporaryDirectory() as folder:
            lost, warned = zip(*(trial(kind, FIRST_SEED + at, Path(folder)) for at in range(count)))
        report(f"{kind}: sets that lose a row, of {count:,}", sum(map(bool, lost)), "", at_most=0)
        report(f"{kind}: sets that warn", 100 * sum(map(bool, warned)) / count, "%", at_most=1)


if __name__ == "__main__":
    main()
