"""A bug in one loop must not take the others, and the lights, with it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from service.alarms import Alarms
from service.codes import AlarmKind

RESTART_REAL_S = 1.0
HEALTHY_REAL_S = 60.0

log = logging.getLogger("gridhelm")


async def keep_running(name: str, run: Callable[[], Awaitable[None]], alarms: Alarms) -> None:
    """Start `run` again whenever it raises. Its alarm clears once it has gone on for a while."""
    while True:
        clearing = asyncio.get_running_loop().call_later(HEALTHY_REAL_S, alarms.clear, AlarmKind.LOOP, name)
        try:
            return await run()
        except Exception as error:
            if (task := asyncio.current_task()) and task.cancelling():
                log.exception("The %s loop failed while stopping", name)
                raise asyncio.CancelledError from error
            if not alarms.is_raised(AlarmKind.LOOP, name):
                log.exception("The %s loop failed", name)
            alarms.set(AlarmKind.LOOP, True, name, error=repr(error))
        finally:
            clearing.cancel()
        await asyncio.sleep(RESTART_REAL_S)
