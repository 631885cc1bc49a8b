import os
from pathlib import Path

import pytest
from sqlalchemy import event
from sqlalchemy.exc import OperationalError

from service.codes import EventCode
from service.store import backlog, batches, files, kept, schema
from service.store.journal import Journal
from service.store.memory import recall
from service.store.tokens import all_tokens, create_token, revoke_tokens
from tests.support.store import column, execute, messages, sample

AWAY, BACK = "ALTER TABLE events RENAME TO away", "ALTER TABLE away RENAME TO events"


async def test_readings_gather_for_half_a_minute_but_an_event_goes_at_once(database, clock):
    journal, commits = Journal(database, clock), []
    event.listen(database, "commit", commits.append)
    for second in range(100):
        clock.elapsed_s = second
        if second % 10 == 0:
            sample(journal, second)
        await journal.flush_if_due()
    assert (len(commits), journal.written["readings"]) == (2, 8)
    journal.event(EventCode.OTHER, text="now")
    await journal.flush_if_due()
    await journal.flush()
    assert (len(commits), journal.written["readings"], messages(database)) == (3, 10, ["now"])


async def test_a_row_that_the_store_refuses_does_not_hold_up_the_rest(database, clock):
    journal = Journal(database, clock)
    for message in ("first", None, "\ud800", "second"):
        journal.add(schema.events, level="info", kind="test", message=message)
    journal.add(schema.plans, document={"no JSON": object()})
    journal.keep("no JSON", object())
    journal.event(EventCode.OTHER, text="'); DROP TABLE events; -- ñ \0 \ud800")
    await journal.flush()
    assert journal.failure is None
    assert messages(database) == ["first", "second", r"'); DROP TABLE events; -- ñ \0 \ud800"]


async def test_the_last_document_of_a_name_is_kept(database, clock):
    journal, large = Journal(database, clock), {"values": [index / 7 for index in range(100_000)]}
    kept.put(database, "prices", [1])
    for document in ([2], large):
        journal.keep("prices", document)
    await journal.flush()
    assert (kept.get(database, "prices"), kept.get(database, "other")) == (large, None)


def test_tokens_keep_their_role_and_their_revocation(database):
    create_token(database, "Ana", "viewer")
    create_token(database, "Bo")
    revoke_tokens(database, "Bo")
    found = [(token.name, token.role, bool(token.revoked)) for token in all_tokens(database).values()]
    assert found == [("Ana", "viewer", False), ("Bo", "operator", True)]


@pytest.mark.parametrize("restart", [False, True])
async def test_rows_wait_out_a_failing_store_in_order(database, clock, restart):
    journal = Journal(database, clock)
    execute(database, AWAY)
    for message in ("first", "second"):
        journal.event(EventCode.OTHER, text=message)
        await journal.flush()
    assert "events" in journal.failure
    execute(database, BACK)
    journal = Journal(database, clock) if restart else journal
    journal.event(EventCode.OTHER, text="third")
    await journal.flush()
    assert journal.failure is None
    assert messages(database) == ["first", "second", "third"]
    assert column(database, schema.events, "time") == [clock.now()] * 3
    assert not backlog.is_behind(database)


async def test_a_restart_takes_up_the_state_that_still_waits(database, clock):
    journal = Journal(database, clock)
    for mode, cause, peak in (("auto", "", 1), ("observe", "did not start", 2)):
        journal.event(EventCode.OTHER, text=mode)
        journal.add(schema.modes, mode=mode, site_mode="auto")
        journal.add(schema.lockouts, genset="genset", cause=cause)
        journal.keep("peak", peak)
        await journal.flush()
        execute(database, BACK if cause else AWAY)
    memory = recall(database, "auto")
    assert column(database, schema.modes, "mode") == ["auto"]
    assert (memory.mode, memory.lockouts, kept.get(database, "peak")) == ("observe", {"genset": "did not start"}, 2)


async def test_a_commit_whose_answer_is_lost_is_not_written_twice(database, clock, monkeypatch):
    journal, write = Journal(database, clock), batches.write

    def unanswered(*arguments):
        write(*arguments)
        raise OperationalError(None, None, OSError("link lost"))

    with monkeypatch.context() as patch:
        patch.setattr(batches, "write", unanswered)
        for message in ("first", "second"):
            journal.event(EventCode.OTHER, text=message)
            await journal.flush()
    journal.event(EventCode.OTHER, text="third")
    await journal.flush()
    assert messages(database) == ["first", "second", "third"]


async def test_a_power_cut_after_catching_up_writes_nothing_twice(database, place, clock, monkeypatch):
    """A file that was deleted comes back, unless its folder was synced since."""
    folder, on_disk, fsync = place.folder / "waiting", {}, os.fsync

    def note(descriptor):
        fsync(descriptor)
        if Path(f"/proc/self/fd/{descriptor}").resolve() == folder.resolve():
            on_disk.clear()
            on_disk.update({path: path.read_bytes() for path in folder.iterdir()})

    monkeypatch.setattr(os, "fsync", note)
    monkeypatch.setattr(backlog, "BATCH_ROWS", 1)
    journal = Journal(database, clock)
    execute(database, AWAY)
    for message in ("first", "second"):
        journal.event(EventCode.OTHER, text=message)
        await journal.flush()
    assert len(on_disk) == 2
    execute(database, BACK)
    await journal.flush()
    for path, data in on_disk.items():
        path.write_bytes(data)
    await Journal(database, clock).flush()
    assert messages(database) == ["first", "second"]


async def test_an_event_is_stored_with_its_code_and_parameters_whatever_they_hold(database, clock):
    journal = Journal(database, clock)
    journal.event(EventCode.ALARM_RAISED, alarm="device:\0", details={"problem": ["\ud800", float("nan")]})
    await journal.flush()
    assert column(database, schema.events, "code") == ["alarm_raised"]
    assert column(database, schema.events, "parameters") == [
        {"alarm": "device:\\0", "details": {"problem": ["\\ud800", None]}}
    ]


async def test_a_waiting_file_that_is_damaged_costs_only_its_own_rows(database, place, clock):
    journal = Journal(database, clock)
    execute(database, AWAY)
    for message in ("first", "second", "third"):
        journal.event(EventCode.OTHER, text=message)
        await journal.flush()
    second = sorted((place.folder / "waiting").iterdir())[1]
    second.write_bytes(second.read_bytes()[:30])
    execute(database, BACK)
    await Journal(database, clock).flush()
    assert messages(database) == ["first", "third"]


async def test_with_no_room_anywhere_the_oldest_readings_are_given_up_and_the_loss_is_told(
    database, clock, monkeypatch
):
    monkeypatch.setattr(files, "LOW_BYTES", 10**18)
    monkeypatch.setattr(backlog, "MOST_ROWS", 35)
    journal = Journal(database, clock)
    execute(database, AWAY)
    for number in range(5):
        journal.event(EventCode.OTHER, text=str(number))
        journal.add(schema.intervals, seconds=900, series="load_kw", value=number)
        for _ in range(10):
            sample(journal, number)
        await journal.flush()
    execute(database, BACK)
    for _ in range(2):
        await journal.flush()
    assert column(database, schema.readings, "value") == [3] * 10 + [4] * 10
    assert column(database, schema.intervals, "value") == [0, 1, 2, 3, 4]
    assert messages(database) == [*"01234", "30 rows were lost while the store could not be written"]
