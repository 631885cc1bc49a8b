"""Reading the README and the pages under docs."""

import re

from tests.support.sites import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```\n", re.M | re.S)


def blocks(page, language):
    return [text for found, text in FENCED.findall(page.read_text()) if found == language]


def prose(page):
    return FENCED.sub("", page.read_text())


def spans(text):
    """What stands between backticks."""
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", text)]


def tables(page, heading):
    """The tables under a heading, each as its rows of cells, without the header."""
    section = re.search(rf"^## {heading}\n(.*?)(?=^## |\Z)", prose(page), re.M | re.S)[1]
    found = re.findall(r"(?:^\|.*\n)+", section, re.M)
    return [[row.split("|")[1:-1] for row in table.splitlines()[2:]] for table in found]
