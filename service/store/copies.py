"""Local copies of what a restart needs. They stand in while the database cannot be read, or is behind."""

import json
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from sqlalchemy import Engine

from service.store.engines import folder_of
from service.store.files import write_whole

SUFFIX = ".v1.json"  # no migration reaches these files, so a change of a document's form needs a new number


def save(engine: Engine, name: str, document: Any) -> None:
    try:
        if document != load(engine, name):
            write_whole(_path(engine, name), json.dumps(document).encode())
    except (OSError, TypeError, ValueError):
        discard(engine, name)  # none is better than an old one


def load(engine: Engine, name: str) -> Any:
    """None if there is no copy."""
    try:
        return json.loads(_path(engine, name).read_bytes())
    except (OSError, ValueError):
        return None


def discard(engine: Engine, name: str) -> None:
    with suppress(OSError):
        _path(engine, name).unlink()


def discard_all(engine: Engine, but: Collection[str]) -> None:
    for path in _folder(engine).glob(f"*{SUFFIX}"):
        if (name := unquote(path.name.removesuffix(SUFFIX))) not in but:
            discard(engine, name)


def _folder(engine: Engine) -> Path:
    return folder_of(engine) / "latest"


def _path(engine: Engine, name: str) -> Path:
    return _folder(engine) / f"{quote(name, safe='')}{SUFFIX}"
