import sys

import pytest

from service.planning import worker
from tests.support.sites import make_site

# It notes its start, and answers that it has compiled or has not.
STAND_IN = """
import os, sys
from service.processes.pipe import frame, open_replies, receive

with open(sys.argv[1], "a") as starts:
    print(os.getpid(), file=starts)
receive(sys.stdin.buffer)
with open_replies() as replies:
    replies.write(frame(sys.argv[2] == "True"))
sys.stdin.read()
"""


@pytest.mark.parametrize(("compiled", "count"), [(False, 1), (True, 2)])
async def test_a_worker_that_had_to_compile_is_replaced_and_only_once(monkeypatch, tmp_path, compiled, count):
    monkeypatch.setattr(worker, "COMMAND", (sys.executable, "-c", STAND_IN, tmp_path / "starts", str(compiled)))
    handle = worker.Worker(make_site())
    try:
        await handle.ensure_warm()
        await handle.ensure_warm()
        assert (tmp_path / "starts").read_text().split()[count - 1 :] == [str(handle.pid)]
    finally:
        await handle.stop()
