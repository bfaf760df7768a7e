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
    with _blas().limit(limits=1):
        yield
