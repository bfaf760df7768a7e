from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController

from regmatch_lib._core.parallel import _blas, _set_threads, single_thread


def threads():
    return {library["num_threads"] for library in ThreadpoolController().select(user_api="blas").info()}


@pytest.fixture
def users_setting():
    before = {library: library.get_num_threads() for library in _blas().lib_controllers}
    for library in before:
        _set_threads(library, 2)
    yield threads()
    for library, count in before.items():
        _set_threads(library, count)


def test_blas_gets_one_thread_and_then_the_users_setting_back(users_setting):
    with single_thread():
        assert threads() <= {1}
    assert threads() == users_setting


def test_the_limit_holds_until_the_last_of_two_threads_is_done(users_setting):
    with single_thread():  # an earlier solve here must not lock the workers out
        pass
    first, second = single_thread(), single_thread()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        meanwhile = other.submit(threads).result()
        other.submit(second.__exit__, None, None, None).result()
        assert meanwhile <= {1} and threads() == users_setting
