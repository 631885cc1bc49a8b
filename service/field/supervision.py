"""A bug in one loop must not take the others, and the lights, with it."""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from service.alarms import Alarms

RESTART_REAL_S = 1.0
HEALTHY_REAL_S = 60.0

log = logging.getLogger("gridhelm")


async def keep_running(name: str, run: Callable[[], Awaitable[None]], alarms: Alarms) -> None:
    """Start `run` again whenever it raises. Its alarm clears once it has gone on for a while."""
    alarm = f"loop:{name}"
    while True:
        clearing = asyncio.get_running_loop().call_later(HEALTHY_REAL_S, alarms.set, alarm, None)
        try:
            return await run()
        except Exception as error:
            if (task := asyncio.current_task()) and task.cancelling():
                log.exception("The %s loop failed while stopping", name)
                raise asyncio.CancelledError from error
            if alarm not in alarms.active:
                log.exception("The %s loop failed", name)
            alarms.set(alarm, f"The {name} loop failed and is restarted: {error!r}")
        finally:
            clearing.cancel()
        await asyncio.sleep(RESTART_REAL_S)
