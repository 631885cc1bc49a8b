"""Each page's commands, in their order."""

import re
from pathlib import Path

import pytest

from tests.release import manual
from tests.release.reader import Reader
from tests.support.values import TANK_SITE_TEXT

# The figures' commands need third-party data, and take hours.
PAGES = [page for page in manual.PAGES if manual.blocks(page, "sh") and page.name != "figures.md"]


def commands(page):
    """A line that is indented goes on from the one before."""
    text = "".join(manual.blocks(page, "sh"))
    return re.sub(r"\\?\n +", " ", text).splitlines()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_reader_can_follow_the_page(page, tmp_path):
    with Reader(tmp_path) as reader:
        site = Path("site.toml")
        if page.name == "ageing.md":
            site.write_text(site.read_text() + manual.blocks(page, "toml")[0])
        if page.name == "engine-care.md":
            served = Path("examples/wind-hydrogen/site.toml")
            served.write_text(served.read_text() + "[[fuel_tank]]\ncapacity_l = 1000.0\n")
        if page.name == "storage-values.md":
            site.write_text(TANK_SITE_TEXT)
        for line in commands(page):
            reader.enter(line)
    named = re.findall(r"(?:--chart|--report|--output) (\S+)", " ".join(commands(page)))
    assert [name for name in named if not any(tmp_path.rglob(name))] == []
