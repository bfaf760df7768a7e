import joblib
import pytest

from regmatch_lib._core.parallel import run_tasks


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
@pytest.mark.parametrize("workers", [None, 1])
def test_every_joblib_backend_runs_even_a_closure(backend, workers):
    factor = 3
    with joblib.parallel_config(backend=backend, n_jobs=2):
        found = run_tasks(lambda task: factor * task, range(4), description="Tasks", workers=workers)
    assert found == [0, 3, 6, 9]
