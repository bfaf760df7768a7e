"""Independent tasks through joblib, and the BLAS threads that each may use."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from numbers import Integral
from threading import Lock
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (the controller sees only libraries that are already loaded)
from threadpoolctl import LibController, ThreadpoolController

from regmatch_lib._core.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    description: str,
    workers: int | None = None,
    progress: bool = True,
) -> list[Result]:
    """Results in task order. Give each task its own seed, so that `workers` cannot change them.

    `workers=None` follows `joblib.parallel_config`, which is how Dask is chosen; -1 is every core.
    """
    import joblib

    if workers is not None and (not isinstance(workers, Integral) or workers == 0):
        raise InputError(f"workers is {workers!r}. Give a whole number such as 4, or -1 for every core.")
    tasks = list(tasks)
    calls: Iterable[Callable[[], Result]] = (partial(_on_one_thread, function, task) for task in tasks)
    streams = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False)
    if not streams:
        # Such as "multiprocessing", which gives all results at the end, and cannot pickle a closure.
        calls = map(joblib.wrap_non_picklable_objects, calls)
    run = joblib.Parallel(n_jobs=workers, return_as="generator" if streams else "list")
    results = []
    with progress_bar(description, total=len(tasks), show=progress) as bar:
        for result in run((call, (), {}) for call in calls):
            results.append(result)
            bar.update()
    return results


def progress_bar(description: str, *, total: int, show: bool = True) -> Any:
    """A tqdm bar that appears only once the work has taken a second, and then clears itself."""
    from tqdm import tqdm

    look: dict[str, Any] = {"bar_format": "{l_bar}{bar:30}| {elapsed} so far, about {remaining} left"}
    if "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        look |= {"file": _CellLine(), "ascii": False, "position": 0}
    return tqdm(desc=description, total=total, disable=not show, delay=1.0, leave=False, smoothing=0, **look)


class _CellLine:
    """A line under a cell, emptied at the end. A saved notebook would keep a stream, or a dead widget."""

    _output: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        content = {"text/plain": text.strip()} if text.strip() else {}
        if self._output is not None:
            self._output.update(content, raw=True)
        elif content:
            self._output = display(content, raw=True, display_id=True)


def _on_one_thread(function: Callable[[Task], Result], task: Task) -> Result:
    # BLAS sums in another order with more threads, which would change the last digits.
    with single_thread():
        return function(task)


# ---- Keep BLAS on one thread: on our small matrices its workers only wait for each other.


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _set_threads(library: LibController, threads: int) -> None:
    library.set_num_threads(threads)
    # Newer threadpoolctl ignores every other thread until the one that set the limit lets go.
    if let_go := getattr(library, "clear_controlling_thread", None):
        let_go()


class _SharedLimit:
    """The setting belongs to the process, so only the last caller to leave may restore it."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._callers = 0
        self._before: dict[LibController, int] = {}

    def enter(self) -> None:
        with self._lock:
            self._callers += 1
            # The controller's own `limit` gathers a report on each library, a tenth of a small solve's time.
            for library in _blas().lib_controllers:
                if (threads := library.get_num_threads()) not in (1, None):
                    self._before.setdefault(library, threads)
                    _set_threads(library, 1)

    def leave(self) -> None:
        with self._lock:
            self._callers -= 1
            while self._before and not self._callers:
                _set_threads(*self._before.popitem())


_LIMIT = _SharedLimit()


@contextmanager
def single_thread() -> Iterator[None]:
    """A context manager, or with brackets a decorator, that restores the user's setting on exit."""
    try:
        _LIMIT.enter()
        yield
    finally:
        _LIMIT.leave()
