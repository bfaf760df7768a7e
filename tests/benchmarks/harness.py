"""Timing, memory and reporting for the benchmarks."""

import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path


def side_by_side(*functions, repeats=5):
    """Median seconds of each function, called in turn so that all meet the same machine.

    With more than one repeat, an untimed call comes first.
    """
    times = [[] for _ in functions]
    for _ in range(repeats + (repeats > 1)):
        for function, record in zip(functions, times):
            start = time.perf_counter()
            function()
            record.append(time.perf_counter() - start)
    return [statistics.median(record[-repeats:]) for record in times]


def seconds(function, repeats=5):
    return side_by_side(function, repeats=repeats)[0]


def in_new_process(function, *arguments):
    """A module-level function's result, and the peak resident megabytes of a process that ran only it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def _with_peak(function, arguments):
    result = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():
        # Linux's getrusage would report the parent's peak.
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    import resource

    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def report(name, value, unit, *, at_most=None, at_least=None):
    """Print one figure, and whether it meets its target. A baseline has no target."""
    met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
    targets = {"at most": at_most, "at least": at_least}
    bounds = [f"{word} {bound:,g}" for word, bound in targets.items() if bound is not None]
    verdict = f"{'met' if met else 'MISSED'}: {', '.join(bounds)}" if bounds else ""
    shown = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    print(f"  {name:<72}{shown:>10} {unit:<6}{verdict}", flush=True)
