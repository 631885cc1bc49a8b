"""Savings on demand. The replay runs in a process of its own, and its answer is kept for a while."""

import asyncio
import logging
import math
import os
import pickle
import sys
from asyncio.subprocess import PIPE
from contextlib import suppress
from datetime import timedelta

from sqlalchemy import Engine

from optimizer.history import History, step_start
from optimizer.system import System
from service.clock import Clock
from service.errors import ServiceError
from service.field.recorder import history_series
from service.savings.document import HOURS_NEEDED, Savings
from service.savings.record import needed_series, stretches
from service.store import queries

SPAN = timedelta(days=30)
KEEP_S, RETRY_S, DEADLINE_S = 3600.0, 60.0, 150.0
COMMAND = (sys.executable, "-P", "-m", "service.savings.replay")
# Interpreting the rule for a month takes less time and memory than compiling it.
ENVIRONMENT = {"NUMBA_DISABLE_JIT": "1", "OPENBLAS_NUM_THREADS": "1"}

log = logging.getLogger("gridhelm")


class Ledger:
    def __init__(self, system: System, database: Engine, clock: Clock) -> None:
        self._system, self._database, self._clock = system, database, clock
        self._turn = asyncio.Lock()
        self._kept: Savings | None = None
        self._until_s = -math.inf

    async def savings(self) -> Savings:
        """However many ask, there is one replay at a time, and none soon after one that failed."""
        async with self._turn:
            if self._clock.monotonic() >= self._until_s:
                self._kept = await self._work_out()
                keep_s = self._clock.at_least(KEEP_S if self._kept else RETRY_S, real_s=30.0)
                self._until_s = self._clock.monotonic() + keep_s
            if self._kept is None:
                raise ServiceError("The savings could not be worked out. The service's log says why")
            return self._kept

    async def _work_out(self) -> Savings | None:
        parts = await asyncio.to_thread(self._read)
        hours = sum(len(part) - 1 for part in parts) * self._system.planning.step_h
        if hours < HOURS_NEEDED:
            return Savings(hours=hours)
        try:
            return Savings.model_validate_json(await _run(pickle.dumps((self._system, parts))))
        except OSError as error:
            log.error("The replay for the savings failed: %s", str(error) or f"it took over {DEADLINE_S:g} s")
            return None

    def _read(self) -> list[History]:
        step = self._system.planning.step
        start = step_start(self._clock.now(), step) - SPAN
        names = {*history_series(self._system), *needed_series(self._system)}
        return stretches(self._system, queries.history(self._database, names, start, step, SPAN // step))


async def _run(task: bytes) -> bytes:
    process = await asyncio.create_subprocess_exec(
        *COMMAND, stdin=PIPE, stdout=PIPE, stderr=PIPE, env=os.environ | ENVIRONMENT, start_new_session=True
    )
    try:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, 15)  # below the planner
        async with asyncio.timeout(DEADLINE_S):
            answer, complaint = await process.communicate(task)
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()
    if process.returncode:
        raise ChildProcessError(complaint.decode(errors="replace") or f"exit code {process.returncode}")
    return answer
