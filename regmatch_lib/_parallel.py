"""Run independent tasks through joblib, with a progress bar."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, TypeVar

from regmatch_lib._threads import single_thread
from regmatch_lib.model._errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")


def progress_bar(description: str, *, total: int | None = None, show: bool = True) -> Any:
    """A tqdm bar that appears only once the work has taken a second, and then clears itself."""
    from tqdm.auto import tqdm

    return tqdm(desc=description, total=total, disable=not show, delay=1.0, leave=False)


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
    calls = (joblib.delayed(_on_one_thread)(function, task) for task in tasks)
    results = []
    with progress_bar(description, total=len(tasks), show=progress) as bar:
        for result in joblib.Parallel(n_jobs=workers, return_as="generator")(calls):
            results.append(result)
            bar.update()
    return results


def _on_one_thread(function: Callable[[Task], Result], task: Task) -> Result:
    # BLAS sums in another order with more threads, which would change the last digits.
    with single_thread():
        return function(task)
