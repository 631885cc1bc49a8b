"""One call of a function in a process of its own, at low priority. Run as a module, this is that process."""

import asyncio
import os
import pickle
import pkgutil
import sys
import threading
import traceback
from asyncio.subprocess import PIPE
from contextlib import suppress
from pathlib import Path
from typing import Any

from service.planning.messages import HEADER, Failed, frame

COMMAND = (sys.executable, "-P", "-m", "service.planning.aside")
NICENESS = 12  # below the planner, which is below control
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class AsideError(Exception):
    pass


async def call_aside(function: str, *arguments: object, deadline_s: float) -> Any:
    """`function` is "module:name", so that the caller need not import it. The process never outlives the call."""
    process = await asyncio.create_subprocess_exec(
        *COMMAND, stdin=PIPE, stdout=PIPE, start_new_session=True, env=os.environ | ONE_THREAD
    )
    assert process.stdin and process.stdout
    try:
        async with asyncio.timeout(deadline_s):
            process.stdin.write(frame((function, arguments)))
            await process.stdin.drain()
            (size,) = HEADER.unpack(await process.stdout.readexactly(HEADER.size))
            reply = pickle.loads(await process.stdout.readexactly(size))
    except TimeoutError:
        raise AsideError(f"it took longer than {deadline_s:g} s") from None
    except (EOFError, OSError):
        raise AsideError("its process died") from None
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()
    if isinstance(reply, Failed):
        raise AsideError(reply.cause)
    return reply


def _give_way() -> None:
    os.nice(NICENESS)
    with suppress(OSError):  # when memory runs out, Linux is to end this process and not the service
        Path("/proc/self/oom_score_adj").write_text("1000")


def _end_with_the_caller() -> None:
    os.read(0, 1)  # returns when the pipe closes, even if the caller was killed
    os._exit(1)


def _serve() -> None:
    _give_way()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not end up in the pipe
    requests = sys.stdin.buffer
    function, arguments = pickle.loads(requests.read(*HEADER.unpack(requests.read(HEADER.size))))
    threading.Thread(target=_end_with_the_caller, daemon=True).start()
    try:
        reply = pkgutil.resolve_name(function)(*arguments)
    except Exception as error:
        traceback.print_exc()
        reply = Failed(repr(error))
    with replies:
        replies.write(frame(reply))


if __name__ == "__main__":
    _serve()
