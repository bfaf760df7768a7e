"""Run the benchmarks: `python -m tests.benchmarks [TOPIC ...]`. Exits 1 if a target is missed."""

import subprocess
import sys
from pathlib import Path

topics = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
if unknown := set(sys.argv[1:]) - set(topics):
    sys.exit(f"No benchmark is named {', '.join(sorted(unknown))}. Choose from {', '.join(topics)}.")

# These measure bias and coverage, not speed, and take most of an hour together.
simulations = [topic for topic in topics if topic.endswith(("monte_carlo", "coverage"))]
if not sys.argv[1:]:
    print(f"Run only when named: {', '.join(simulations)}.")

failed = []
for topic in sys.argv[1:] or [topic for topic in topics if topic not in simulations]:
    print(topic, flush=True)
    command = [sys.executable, "-u", "-m", f"tests.benchmarks.bench_{topic}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        missed = False
        for line in run.stdout:
            print(line, end="", flush=True)
            missed |= "MISSED" in line
    if missed or run.returncode:
        failed.append(topic)
sys.exit(f"Missed a target or failed: {', '.join(failed)}" if failed else 0)
