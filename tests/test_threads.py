from threadpoolctl import ThreadpoolController

from regmatch_lib._threads import single_thread


def test_blas_gets_one_thread_and_then_the_users_setting_back():
    blas = ThreadpoolController().select(user_api="blas")

    def threads():
        return {library["num_threads"] for library in blas.info()}

    with blas.limit(limits=2):
        before = threads()
        with single_thread():
            inside = threads()
        assert inside <= {1} and threads() == before
