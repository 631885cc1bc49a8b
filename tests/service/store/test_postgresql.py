"""What only a server can do: go away, hang, and ask for a password."""

import os
import signal
import socket
from datetime import timedelta

import psycopg
import pytest

from service.codes import EventCode
from service.store import kept, postgresql, schema
from service.store.database import claim_database
from service.store.engines import connect, writing
from service.store.journal import Journal
from tests.support.cable import unplugged
from tests.support.commands import gridhelm
from tests.support.sites import LOSSLESS, MIDNIGHT, make_site
from tests.support.stepped import Island
from tests.support.store import column, messages


async def test_control_and_a_restart_go_on_without_the_server_and_nothing_is_lost(server, remote):
    with claim_database(remote.folder, remote.url) as database:
        island = Island(make_site(battery=LOSSLESS), database)
        island.service.journal.keep("peak", 7)
        await island.service.journal.flush()
        server.stop()
        island.plant.battery.soc = 0.2
        for _ in range(3):
            island.run(30)
            await island.service.journal.flush()
        assert island.plant.readings["genset_on"] == 1
        assert "cannot be written" in island.alarm("store") and server.password not in island.alarm("store")
        island.service.operator.set_mode("observe", "test")
        await island.service.journal.flush()
        island.restart()
        assert (island.service.operator.mode, kept.get(database, "peak")) == ("observe", 7)
        server.start()
        assert sum("genset is starting" in message for message in await island.events()) == 1
        times = sorted(set(column(database, schema.readings, "time")))
        assert times == [MIDNIGHT + timedelta(seconds=seconds) for seconds in range(5, 90, 10)]


async def test_a_server_that_hangs_is_given_up_for_a_new_connection(remote, clock):
    with connect(remote.folder, remote.url, 1, answer_s=3) as database:
        journal = Journal(database, clock)
        with database.connect() as connection:
            backend = connection.exec_driver_sql("SELECT pg_backend_pid()").scalar()
        os.kill(backend, signal.SIGSTOP)
        try:
            journal.event(EventCode.OTHER, text="through")
            await journal.flush()
            assert messages(database) == ["through"]
        finally:
            os.kill(backend, signal.SIGCONT)


@pytest.mark.parametrize("noticed_by", ["TCP", "the server"])
def test_a_writer_whose_link_dies_does_not_keep_the_store_locked(remote, monkeypatch, noticed_by):
    """Behind a proxy, TCP notices nothing. A command's transaction has no time limit, so there only TCP can."""
    url = remote.url + "&keepalives=0&tcp_user_timeout=0"  # its own reset would not cross a dead link either
    seconds = 1 if noticed_by == "TCP" else 600
    patience = {"keepalives_idle": seconds, "keepalives_interval": seconds, "tcp_user_timeout": 1500 * seconds}
    monkeypatch.setattr(postgresql, "PATIENCE", postgresql.PATIENCE | patience)
    with remote.open() as other, connect(remote.folder, url, 1, None if noticed_by == "TCP" else 2) as lost:
        with writing(lost) as connection:
            link = socket.socket(fileno=os.dup(connection.connection.driver_connection.fileno()))
            with link, unplugged(link):
                try:
                    kept.put(other, "peak", 2)
                finally:
                    connection.invalidate()
                    connection.rollback()
        assert kept.get(other, "peak") == 2


def test_a_writer_sees_what_the_one_before_it_wrote_whatever_the_servers_default(remote):
    url = remote.url + "%20-cdefault_transaction_isolation%3Dserializable"
    with remote.open() as other, connect(remote.folder, url, 1) as database, writing(database) as connection:
        with other.begin() as earlier:  # as one that commits while this one waits for the lock
            kept.write(earlier, "peak", 1)
        assert kept.read(connection, "peak") == 1


@pytest.mark.parametrize(
    ("url", "code", "told"),
    [
        ("postgresql://gridhelm:s3cret@127.0..1:{port}/postgres", 1, "no valid host name"),
        ("postgresql://gridhelm:s3cret@127.0.0.1:{port}/postgres", 1, "password authentication failed"),
        ("postgresql://gridhelm@127.0.0.1:{port}/postgres?password=s3cret", 1, "password authentication failed"),
        ("postgresql://gridhelm:s3cret@127.0.0.1:{port}/postgres?colour=red", 1, "colour"),
        ("postgresql://gridhelm:a@s3cret@127.0.0.1:{port}/postgres", 2, "%40"),
        ("postgresql://gridhelm:s3cret/postgres", 2, "write it as"),
        ("mysql://gridhelm:s3cret@127.0.0.1:{port}/postgres", 2, "write it as"),
        ("s3cret", 2, "write it as"),
    ],
)
def test_a_url_that_fails_says_why_without_its_password(server, tmp_path, monkeypatch, caplog, url, code, told):
    monkeypatch.setenv("GRIDHELM_DATABASE_URL", url.format(port=server.port))
    for command in (["token", "list"], ["backup"]):
        refused = gridhelm(*command, "--data-dir", tmp_path)
        assert (refused.code, told in refused.err) == (code, True), refused.err
        assert "s3cret" not in refused.out + refused.err + caplog.text


def test_a_database_without_an_encoding_keeps_text(server, tmp_path):
    """A server gets those when it is installed on a system that has no locale yet."""
    url = server.new_database().partition("?")[0]
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute("CREATE DATABASE plain ENCODING SQL_ASCII TEMPLATE template0")
    options = ["--data-dir", tmp_path, "--database-url", url.removesuffix("postgres") + "plain"]
    assert gridhelm("token", "create", "--name", "Señora Wanjirũ", *options).code == 0
    assert [token["name"] for token in gridhelm("token", "list", "--json", *options).json["tokens"]] == [
        "Señora Wanjirũ"
    ]
