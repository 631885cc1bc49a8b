"""The worker process. It takes a site, warms up, then learns history and answers requests until its pipe closes."""

import os
import pickle
import sys
import traceback
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

from optimizer.exchange.ahead import with_promise
from optimizer.forecast.forecaster import Forecaster, NoBasisError
from optimizer.history import History
from optimizer.system import System
from service.planning.messages import HEADER, Failed, Forecast, Request, SeriesForecast, Solved, frame
from service.planning.numerics import solve, warm_up

NICENESS = 5


def answer(system: System, forecaster: Forecaster, request: Request) -> Solved:
    outlook = forecaster.outlook(request.start, request.latest, request.outside)
    outlook = replace(with_promise(system, outlook, request.state, request.promise), values=request.values)
    end, series = request.start + system.planning.steps * system.planning.step, {}
    for name, mean in outlook.mean.items():
        used = name in request.outside and request.outside[name].start < end
        rounded, low, high = (values.round(4).tolist() for values in (mean, *outlook.band(name)))
        series[name] = SeriesForecast(rounded, low, high, "outside" if used else "own")
    return replace(solve(system, outlook, request.state, request.refine), forecast=Forecast(request.start, series))


def serve(requests: BinaryIO, replies: BinaryIO) -> None:
    def receive() -> Any:
        if len(header := requests.read(HEADER.size)) < HEADER.size:
            raise EOFError
        return pickle.loads(requests.read(*HEADER.unpack(header)))

    def send(message: Solved | Failed | None) -> None:
        replies.write(frame(message))
        replies.flush()

    system = receive()
    warm_up(system)
    forecaster = Forecaster(system)
    send(None)
    while True:
        message: Request | History = receive()
        reply: Solved | Failed | None = None
        try:
            if isinstance(message, History):
                forecaster.learn(message)
            else:
                reply = answer(system, forecaster, message)
        except NoBasisError as error:
            reply = Failed(str(error))
        except Exception as error:  # the service falls back on its rule, and the next request may succeed
            traceback.print_exc()
            reply = Failed(repr(error))
        send(reply)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not end up in the pipe
    with suppress(EOFError, BrokenPipeError), pipe:
        serve(sys.stdin.buffer, pipe)
