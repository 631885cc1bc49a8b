"""`--forecast` and `--history` take a portal's file, and its flags, as `import` does."""

import pytest

from tests.service.files.vendors import comma, plant, text
from tests.support.commands import gridhelm

ROWS = plant("2025-10-25", 60)
CLEAN = text("time,load_kw,pv_kw", (f"{row.start.isoformat()},{row.kw},0" for row in ROWS))
PORTAL = text(
    ["Zählerstände", "", "Datum;Uhrzeit;Verbrauch;Ertrag [W]"],
    (f"{row.start:%d.%m.%Y;%R};{comma(row.wh, ',.1f')};0" for row in reversed(ROWS)),
)
FLAGS = ("--column", "load_kw=Verbrauch", "--column", "pv_kw=Ertrag", "--unit", "load_kw=Wh")
COMMANDS = {
    "plan": (("--set", "risk.method=none", "--forecast"), ("time", "series", "cost")),
    "backtest": (("--strategy", "load-following", "--from", "2025-10-26", "--history"), ("strategies",)),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_portals_file_gives_the_result_of_a_clean_one(desk, command):
    arguments, keys = COMMANDS[command]

    def result(content, *flags):
        desk.file.write_bytes(content)
        found = gridhelm(command, desk.site, *arguments, desk.file, *flags, "--json").json
        return [found[key] for key in keys]

    assert result(PORTAL.encode("cp1252"), *FLAGS) == result(CLEAN.encode())
