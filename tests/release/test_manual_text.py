"""What the manual's text names is there: pages, headings, commands, options and keys."""

import re
import tomllib

import pytest

from drivers.profile import Profile
from service.site.schema import Site
from tests.release import manual, program
from tests.support.sites import ROOT

each_page = pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
BATTERY = {"charge_max_kw": 40, "discharge_max_kw": 40}
EXAMPLES = [pytest.param(text, id=page.name) for page in manual.PAGES for text in manual.blocks(page, "toml")]


def links(page):
    text = re.sub(r"`[^`]+`", "code", manual.prose(page))
    return [link for link in re.findall(r'(?:\]\(|src=")([^)"]+)', text) if "://" not in link]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", manual.prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def completed(table, required):
    """An example shows only what is new. `required` has the rest, and an array's first table stands for all."""
    if isinstance(table, list):
        return [completed(entry, required[0]) for entry in table]
    if isinstance(required, list):
        return completed([table], required)
    return required | {
        key: completed(part, required[key]) if _is_table(required.get(key)) else part for key, part in table.items()
    }


def _is_table(value):
    return isinstance(value, dict | list)


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    def resolves(link):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [link for link in links(page) if not resolves(link)] == []


def test_the_readme_lists_every_page():
    readme, *pages = manual.PAGES
    [rows] = manual.tables(readme, "Manual")
    assert sorted(re.search(r"\(docs/(.+)\)", row[1])[1] for row in rows) == [page.name for page in pages]


@each_page
def test_commands_within_the_text_exist_with_their_options(page):
    options = {re.sub(r" [A-Z\[].*", "", usage): known | {"--help"} for usage, known in program.commands().items()}
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.M)
    wrong = re.findall(r"^    gridhelm \w+ .*", manual.prose(page), re.M)  # outside an sh block, no test would run it
    for span in manual.spans(manual.prose(page)):
        if found := re.match(r"gridhelm (token \w+|[a-z]+)\b", span):
            known = options.get(found[1])
            wrong += [span] * (known is None or not known.issuperset(re.findall(r"--[\w-]+", span)))
        elif found := re.match(r"make (\w+)", span):
            wrong += [span] * (found[1] not in targets)
    assert wrong == []


@pytest.mark.parametrize("text", EXAMPLES)
def test_a_toml_example_loads(text):
    example = tomllib.loads(text)
    if "reading" in example or "setpoint" in example:
        assert len(Profile.model_validate(example).reading) == len(example.get("reading", []))
        return
    required = {
        "site": {"name": "Example", "timezone": "UTC", "latitude": 0, "longitude": 0},
        "load": [{}],
        "battery": [BATTERY | ({} if "[battery.cells]" in text else {"capacity_kwh": 100})],
    }
    if "grid" in example:
        required["grid"] = {"import_max_kw": 50, "export_max_kw": 50, "import_price": 0.2}
    if "device" in example:
        required["device"] = [{"name": "plc", "profile": "generic-bms", "url": "opc.tcp://127.0.0.1"}]
    assert Site.model_validate(completed(example, required)).model_fields_set >= example.keys()
