"""Keep BLAS on one thread: on our small matrices its workers only wait for each other."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (the controller sees only libraries that are already loaded)
from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_thread() -> Iterator[None]:
    """A context manager, or with brackets a decorator, that restores the user's setting on exit."""
    # The controller's own `limit` gathers a report on each library, a tenth of the time of a small solve.
    before = [(library, library.get_num_threads()) for library in _blas().lib_controllers]
    changed = [(library, threads) for library, threads in before if threads not in (1, None)]
    try:
        for library, _ in changed:
            library.set_num_threads(1)
        yield
    finally:
        for library, threads in changed:
            library.set_num_threads(threads)
