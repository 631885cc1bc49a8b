"""Reading a site file, with the changes given on the command line."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from service.errors import InputError
from service.files.toml import read_toml, validate
from service.site.schema import Site

FORMAT = 1


def load_site(path: Path, changes: Iterable[str] = ()) -> Site:
    """Each change is `table.key=value`. One of several tables is picked by name: `genset.big.rated_kw=50`."""
    document = read_toml(path)
    check_format(document, path)
    for change in changes:
        _apply(document, change)
    return validate(Site, document, path)


def check_format(document: dict[str, Any], path: Path, newest: int = FORMAT) -> None:
    """First, since a newer file's further keys would be reported as misspelt."""
    if isinstance(found := document.get("format"), int) and found > newest:
        raise InputError(f"{path}: format is {found}, but this gridhelm reads format {newest}. Install a newer one")


def _apply(document: dict[str, Any], change: str) -> None:
    place, equals, text = change.partition("=")
    *tables, key = place.strip().split(".")
    if not equals or not tables or not all([*tables, key]):
        raise InputError(f"--set {change}: write it as table.key=value")
    table: Any = document
    while tables:
        name = tables.pop(0)
        table = table.setdefault(name, {})
        if isinstance(table, list) and all(isinstance(entry, dict) for entry in table):
            names = [str(entry.get("name", name)) for entry in table]
            if tables and tables[0] in names:
                table = table[names.index(tables.pop(0))]
            elif len(table) == 1:
                table = table[0]
            else:
                raise InputError(f"--set {change}: say which {name}, as {name}.NAME.{key}: {', '.join(names)}")
        if not isinstance(table, dict):
            raise InputError(f"--set {change}: {name} is not a table")
    try:
        table[key] = tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        table[key] = text.strip()
