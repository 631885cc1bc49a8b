"""Running loops in the foreground until a signal comes."""

import asyncio
import logging
import signal
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

Job = Coroutine[Any, Any, None]


def run_until_signalled(job: Job, *, log_level: int = logging.INFO) -> None:
    """Ctrl-C and SIGTERM cancel the job once, and it cleans up. Neither is a failure."""
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s %(message)s")
    logging.getLogger("gridhelm").setLevel(log_level)
    for library in ("pymodbus", "asyncua"):  # their failures come back as alarms, without the noise
        logging.getLogger(library).setLevel(logging.CRITICAL)

    async def guarded() -> None:
        task = asyncio.create_task(job)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(guarded())


async def until_first_ends(*jobs: Job) -> None:
    """Run the jobs together. When one ends or fails, stop the others in the order given."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
            await asyncio.wait([task])
    for task in tasks:
        if not task.cancelled():
            task.result()
