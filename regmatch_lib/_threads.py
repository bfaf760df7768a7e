"""Keep BLAS on one thread: on our small matrices its workers only wait for each other."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock

import scipy.linalg  # noqa: F401  (the controller sees only libraries that are already loaded)
from threadpoolctl import LibController, ThreadpoolController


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
