"""The worker process. It takes a site, warms up, and then answers requests until its pipe closes."""

import os
import pickle
import sys
import traceback
from contextlib import suppress
from typing import Any, BinaryIO

from optimizer.forecast.forecaster import Forecaster, NoBasisError
from service.planning.messages import HEADER, Failed, Request, Solved, frame
from service.planning.numerics import solve, warm_up

NICENESS = 5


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
        request: Request = receive()
        reply: Solved | Failed
        try:
            forecaster.learn(request.history)
            outlook = forecaster.outlook(request.start, request.readings)
            reply = solve(system, outlook, request.readings)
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
