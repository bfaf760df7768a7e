import asyncio
import threading

import pytest

import regmatch_lib as rm
from regmatch_lib import display as show


def thread_that_answers(make, control, value):
    """Move a control from another thread, as a subshell does before ipykernel 7.4."""

    async def kernel():
        panel, threads = make(), []
        widget = panel.controls[control]
        widget.observe(lambda _: threads.append(threading.current_thread()), "value")
        message = {"content": {"data": {"method": "update", "state": {"value": value}}}}
        await asyncio.to_thread(widget.comm.handle_msg, message)
        assert widget.value == value and panel.error is None
        return threads[0]

    return asyncio.run(kernel())


@pytest.fixture
def comparison():
    market = rm.Market([[4, 0], [3, 1]], [70, 60], [60, 60], ["city", "north"])
    return rm.compare_policies(market, true_seats=[100, 60], rural=["north"])


def test_only_the_dashboard_answers_off_the_cells_thread(comparison):
    cells = threading.current_thread()
    assert thread_that_answers(lambda: show.policy_dashboard(comparison), "floors", 105) is not cells
    assert thread_that_answers(lambda: show.flow_panel(comparison), "floors", 105) is cells
