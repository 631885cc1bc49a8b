"""A PostgreSQL server of our own, on a free port of loopback, for the store's tests and benchmark."""

import os
import pwd
import secrets
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psycopg

from benchmarks.ports import free_port


def find_programs() -> Path | None:
    """Debian keeps the server's programs off the path."""
    if found := shutil.which("initdb"):
        return Path(found).resolve().parent
    return max((path.parent for path in Path("/usr/lib/postgresql").glob("*/bin/initdb")), default=None)


class Server:
    def __init__(self, folder: Path, settings: tuple[str, ...]) -> None:
        self._folder, self._running = folder, False
        self.password = secrets.token_hex(12)
        self.port = free_port()
        self._settings = (f"port={self.port}", "listen_addresses=127.0.0.1", "unix_socket_directories=", *settings)
        self._owner: dict[str, Any] = {}
        if os.geteuid() == 0:  # it refuses to run as root
            nobody = pwd.getpwnam("nobody")
            self._owner = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
        (folder / "password").write_text(self.password)
        (folder / "password").chmod(0o644)
        self._run("initdb", "-U", "gridhelm", "--pwfile=password", "-A", "md5", "-E", "UTF8", "--no-locale", "-N")

    def start(self) -> None:
        if not self._running:
            self._run("pg_ctl", "start", "-l", "log", "-o", " ".join(f"-c {setting}" for setting in self._settings))
            self._running = True

    def stop(self) -> None:
        if self._running:
            self._run("pg_ctl", "stop", "-m", "fast")
            self._running = False

    def new_database(self) -> str:
        """The URL of an empty one. It is a schema, which is made far faster than a database proper."""
        name, url = (
            f"site_{secrets.token_hex(4)}",
            f"postgresql://gridhelm:{self.password}@127.0.0.1:{self.port}/postgres",
        )
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute(f"CREATE SCHEMA {name}")
        return f"{url}?options=-csearch_path={name}"

    def _run(self, program: str, *arguments: str) -> None:
        command = [f"{find_programs()}/{program}", *arguments, "-D", str(self._folder / "data")]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True, **self._owner)
        if done.returncode:
            raise RuntimeError(f"{program} failed: {done.stderr}")


@contextmanager
def temporary_server(*settings: str) -> Iterator[Server]:
    with TemporaryDirectory(prefix="gridhelm-postgres-") as folder:
        server = Server(Path(folder), settings)
        server.start()
        try:
            yield server
        finally:
            server.stop()
