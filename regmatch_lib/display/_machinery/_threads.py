"""Choose the thread that answers the browser, where JupyterLab sends widgets' messages to a subshell.

A subshell runs beside the cells. That suits our solvers, but not Matplotlib, whose state belongs to the
process. And after any widget's message IPython shows and closes pyplot's figures, even a running cell's.
"""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager
from typing import Any

Message = Mapping[str, Any]


def route(widget: Any, lock: AbstractContextManager[Any], at_once: Callable[[Message], bool]) -> None:
    """Answer under `lock` the messages whose data pass `at_once`, and the rest on the cells' own thread."""
    try:
        loop = asyncio.get_running_loop()
    except RuntimeError:  # outside a kernel
        return
    if widget.comm is None:
        return
    home, usual = threading.current_thread(), widget.comm.handle_msg

    def handle(message: Message) -> None:
        if threading.current_thread() is home or not loop.is_running():
            usual(message)
        elif at_once(message["content"]["data"]):
            with lock:
                widget._handle_msg(message)  # without IPython's hooks for the end of a cell
        else:
            _run_on(loop, usual, message)

    widget.comm.handle_msg = handle
    # ipykernel 7.4 overrules the browser's choice of subshell with this hook, which has no public
    # counterpart. None is the cells' shell. A kernel without the hook never looks for it.
    widget.comm._reply_subshell_for = lambda data, asked: asked if at_once(data or {}) else None


def _run_on(loop: asyncio.AbstractEventLoop, handle: Callable[[Message], None], message: Message) -> None:
    """Wait for the answer, since the browser merges a slider's moves only while one is unanswered."""

    async def answer() -> None:
        handle(message)

    answered: Future[None] = asyncio.run_coroutine_threadsafe(answer(), loop)
    while loop.is_running():  # which ends if the kernel is shut down
        if wait([answered], timeout=0.2).done:
            answered.result()  # raises what the handler raised
            break
