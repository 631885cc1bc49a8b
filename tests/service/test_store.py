import sqlite3
from datetime import timedelta
from types import SimpleNamespace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import event

from service.errors import ServiceError
from service.field.readings import Readings
from service.field.recorder import Recorder, history_row
from service.store import queries, schema
from service.store.database import open_database
from service.store.journal import KEPT_ROWS, Journal
from tests.support.commands import gridhelm
from tests.support.sites import MIDNIGHT, make_site

HOUR = timedelta(hours=1)


def execute(database, statement):
    with database.begin() as connection:
        connection.exec_driver_sql(statement)


def test_the_migrations_build_the_tables_that_the_code_uses(database):
    with database.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_database_from_a_newer_version_is_refused(database, tmp_path):
    execute(database, "UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(ServiceError, match="newer gridhelm"), open_database(tmp_path / "data"):
        pass


def test_only_a_tokens_hash_is_stored(tmp_path):
    token = gridhelm("token", "create", "--name", "Night shift", "--data-dir", tmp_path).out.strip()
    connection = sqlite3.connect(tmp_path / "gridhelm.db")
    dump = "".join(connection.iterdump())
    connection.close()
    assert len(token) > 40
    assert "Night shift" in dump
    assert token not in dump


async def test_rows_wait_out_a_failing_store(database, clock):
    journal = Journal(database, clock)
    execute(database, "ALTER TABLE events RENAME TO away")
    journal.event("test", "first")
    await journal.flush()
    assert "no such table" in journal.failure
    execute(database, "ALTER TABLE away RENAME TO events")
    journal.event("test", "second")
    await journal.flush()
    assert journal.failure is None
    assert [row["message"] for row in queries.newest(database, schema.events, 9)] == ["second", "first"]


async def test_a_row_that_the_store_refuses_does_not_hold_up_the_rest(database, clock):
    journal = Journal(database, clock)
    for message in ("first", None, "second"):
        journal.add(schema.events, level="info", kind="test", message=message)
    journal.add(schema.plans, document={"no JSON": object()})
    await journal.flush()
    assert journal.failure is None
    assert [row["message"] for row in queries.newest(database, schema.events, 9)] == ["second", "first"]


async def test_rows_are_written_in_batches_and_an_idle_journal_writes_nothing(database, clock):
    journal, commits = Journal(database, clock), []
    journal.event("test", "first")
    await journal.flush()
    event.listen(database, "commit", commits.append)
    for index in range(500):
        journal.add(schema.readings, series="load_kw", value=index, quality="good")
        journal.event("test", "more")
    for _ in range(3):
        await journal.flush()
    assert (len(commits), journal.written["readings"]) == (1, 500)


async def test_only_the_newest_plans_are_kept_whatever_the_clock_does(database, clock, monkeypatch):
    monkeypatch.setitem(KEPT_ROWS, "plans", 3)
    journal = Journal(database, clock)
    for number, days in enumerate([0, 0, 0, 9000, -9000]):
        clock.offset = timedelta(days=days)
        journal.add(schema.plans, document=number)
        await journal.flush()
    assert [row["document"] for row in queries.newest(database, schema.plans, 9)] == [4, 3, 2]


async def test_history_holds_each_steps_mean_and_a_silent_step_is_a_gap(database, clock):
    journal, readings = Journal(database, clock), Readings(["load_kw"], clock)
    recorder = Recorder(
        make_site(), readings, SimpleNamespace(period_s=60, believed=readings.good, to_write=dict), journal, clock
    )
    for minute in range(181):
        clock.elapsed_s = 60 * minute
        if not 70 <= minute < 120:
            readings.update({"load_kw": 2.0 if minute < 30 else 4.0})
        recorder.record()
    await journal.flush()
    assert queries.history(database, ["load_kw"], MIDNIGHT, HOUR, 3).series == {"load_kw": [3, None, 4]}
    assert queries.history(database, ["load_kw"], MIDNIGHT, HOUR / 2, 3).series == {"load_kw": [3, 3, None]}


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"pv_kw": 5, "pv_available_kw": 9}, {"pv_kw": 9, "curtailed_kw": 4}),
        ({"pv_kw": 3}, {"pv_kw": 3, "curtailed_kw": 0}),
        ({"pv_kw": 5}, {}),
        ({"load_kw": 1, "load_shed_kw": 2}, {"load_kw": 3, "shed_kw": 2}),
    ],
)
def test_curtailment_and_shedding_do_not_pass_for_less_sun_or_demand(values, expected):
    assert history_row(make_site(), values, {"pv_limit_kw": 5}) == expected
