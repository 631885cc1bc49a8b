"""The service's handle on the worker process, which it kills when a plan is late."""

import sys
from asyncio.subprocess import Process
from datetime import datetime, timedelta
from typing import Any

from optimizer.history import History
from optimizer.issued import IssuedForecast
from optimizer.system import System
from service.planning.messages import Request, Solved
from service.processes import pipe

# -P keeps the working directory off the path, where a folder called `service` would shadow this one.
COMMAND = (sys.executable, "-P", "-m", "service.planning.job")
WARM_UP_S = 900.0  # the first start compiles the kernel, perhaps on a slow PC
LEARN_S_PER_DAY = 2.0


class WorkerError(Exception):
    pass


class Worker:
    def __init__(self, system: System) -> None:
        self.system = system
        self._process: Process | None = None
        self.learnt_until: datetime | None = None
        self.starts = 0  # each new process knows nothing

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process and self._process.returncode is None else None

    async def ensure_warm(self) -> None:
        # The compiler never gives its memory back, so a process that filled the cache makes way for one that reads it.
        if self.pid is None and await self._start():
            await self.stop()
            await self._start()

    async def expect(self, forecasts: list[IssuedForecast]) -> None:
        if forecasts:
            await self._ask(forecasts, self.system.planning.deadline_s)

    async def learn(self, history: History) -> None:
        # A step or two come with every plan, so a worker that hangs must be found out as soon as in a plan.
        days = (history.end - history.start) / timedelta(days=1)
        await self._ask(history, self.system.planning.deadline_s + LEARN_S_PER_DAY * days)
        self.learnt_until = history.end

    async def solve(self, request: Request) -> Solved:
        solved: Solved = await self._ask(request, self.system.planning.deadline_s)
        return solved

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            await pipe.stop(process)

    async def _start(self) -> bool:
        """Whether it had to compile."""
        self.learnt_until, self.starts = None, self.starts + 1
        self._process = await pipe.start(COMMAND)
        return bool(await self._exchange(self.system, WARM_UP_S))

    async def _ask(self, message: object, deadline_s: float) -> Any:
        if isinstance(reply := await self._exchange(message, deadline_s), pipe.Failed):
            raise WorkerError(reply.cause)
        return reply

    async def _exchange(self, message: object, deadline_s: float) -> Any:
        if self._process is None:
            raise WorkerError("the planner is not running")
        try:
            return await pipe.ask(self._process, message, deadline_s)
        except (EOFError, OSError) as error:
            await self.stop()
            late = isinstance(error, TimeoutError)
            raise WorkerError(
                f"the planner missed its deadline of {deadline_s:g} s" if late else "the planner died"
            ) from None
