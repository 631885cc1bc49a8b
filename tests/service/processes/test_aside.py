import asyncio

from service.processes import pipe
from service.processes.aside import call_aside


async def test_calls_take_turns_and_one_that_is_cancelled_gives_up_its_own(monkeypatch):
    start, children = pipe.start, []

    async def start_alone(*arguments):
        assert all(child.returncode is not None for child in children)
        children.append(await start(*arguments))
        return children[-1]

    monkeypatch.setattr(pipe, "start", start_alone)
    endless = asyncio.create_task(call_aside("time:sleep", 3600, deadline_s=3600))
    behind = asyncio.gather(*(call_aside("operator:neg", number, deadline_s=240) for number in (1, 2)))
    await asyncio.sleep(0.2)
    assert not behind.done()
    endless.cancel()
    assert await behind == [-1, -2]
