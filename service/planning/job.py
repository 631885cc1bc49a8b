"""The worker process. It takes a site, warms up, then learns history and answers requests until its pipe closes."""

import os
import sys
import traceback
from contextlib import suppress
from dataclasses import replace
from typing import BinaryIO

from numba.core.event import install_recorder

from optimizer.exchange.ahead import with_promise
from optimizer.forecast.forecaster import Forecaster, NoBasisError
from optimizer.history import History
from optimizer.issued import IssuedForecast
from optimizer.planner.memory import Memory
from optimizer.planner.unattended import unattended_probability
from optimizer.system import System
from service.planning.messages import Forecast, Request, SeriesForecast, Solved, lifetime
from service.planning.numerics import solve, warm_up
from service.processes.pipe import Failed, frame, open_replies, receive

NICENESS = 5
SPARE_STEPS = 2  # of a policy, since a plan's life begins only when it has been solved


def answer(system: System, forecaster: Forecaster, request: Request, memory: Memory | None = None) -> Solved:
    outlook = forecaster.outlook(request.start, request.latest, request.outside, request.now)
    outlook = replace(with_promise(system, outlook, request.state, request.promise), values=request.values)
    series = {}
    for name, mean in outlook.mean.items():
        rounded, low, high = (values.round(4).tolist() for values in (mean, *outlook.band(name)))
        series[name] = SeriesForecast(rounded, low, high, outlook.sources.get(name, "own"))
    solved = solve(system, outlook, request.state, request.refine, memory)
    if policy := solved.plan.policy:  # with several gensets, the whole horizon's would be tens of megabytes
        steps = lifetime(system.planning.step) // system.planning.step + SPARE_STEPS
        solved = replace(solved, plan=replace(solved.plan, policy=policy.first_steps(steps)))
    # In either mode, since the operator may change it while this plan is in force.
    unattended = unattended_probability(system, outlook, request.state)
    return replace(
        solved, forecast=Forecast(request.start, series), unattended=unattended, spikes=tuple(forecaster.spikes)
    )


def serve(requests: BinaryIO, replies: BinaryIO) -> None:
    def send(message: Solved | Failed | bool | None) -> None:
        replies.write(frame(message))
        replies.flush()

    system = receive(requests)
    with install_recorder("numba:compile") as compilations:
        warm_up(system)
    forecaster, memory = Forecaster(system), Memory()
    send(bool(compilations.buffer))
    while True:
        message: Request | History | list[IssuedForecast] = receive(requests)
        reply: Solved | Failed | None = None
        try:
            if isinstance(message, History):
                forecaster.learn(message)
            elif isinstance(message, list):
                forecaster.expect(message)
            else:
                reply = answer(system, forecaster, message, memory)
        except NoBasisError as error:
            reply = Failed(str(error))
        except Exception as error:  # the service falls back on its rule, and the next request may succeed
            traceback.print_exc()
            reply = Failed(repr(error))
        send(reply)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    with suppress(EOFError, BrokenPipeError), open_replies() as pipe:
        serve(sys.stdin.buffer, pipe)
