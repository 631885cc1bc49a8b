import json
import re

import jsonschema_rs
import pytest

from service.api.series_metrics import describe
from service.codes import AlarmKind
from tests.support.sites import ROOT, make_site


async def test_every_body_is_typed_and_has_an_example_that_fits(connect):
    document = (await connect().get("/openapi.json")).json()
    operations = [operation for item in document["paths"].values() for operation in item.values()]
    bodies = [body for op in operations for body in (op.get("requestBody", {}), *op["responses"].values())]
    schemas = [found["schema"] for body in bodies if (found := body.get("content", {}).get("application/json"))]
    assert len(schemas) > len(operations)
    for reference in {schema["$ref"] for schema in schemas}:
        [example] = document["components"]["schemas"][reference.rpartition("/")[2]]["examples"]
        jsonschema_rs.validate({"$ref": reference, "components": document["components"]}, example)
    assert all(operation.get("description") for operation in operations)


async def test_the_manual_has_every_route(connect):
    manual, document = (ROOT / "docs/api.md").read_text(), (await connect().get("/openapi.json")).json()
    routes = [f"`{method.upper()} {path}" for path, item in document["paths"].items() for method in item]
    assert [route for route in routes if route not in manual] == []


async def test_the_docs_page_loads_nothing_from_elsewhere(connect):
    page = await connect().get("/docs")
    assert "://" not in page.text
    assert json.dumps({"validatorUrl": None})[1:-1] in page.text
    assert page.headers["Content-Security-Policy"].startswith("default-src 'self'")
    files = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    assert [(await connect().head(file)).status_code for file in files] == [200] * 3


async def test_an_alarm_has_the_labels_that_the_alert_rules_select_by(connect, service):
    service.alarms.set(AlarmKind.SHED, True, "mill", reason="overload")
    text, labels = (await connect().get("/metrics")).text, '{alarm="shed:mill",cause="shed",site="Test"}'
    assert f"gridhelm_alarm_active{labels} 1.0" in text
    assert f"gridhelm_alarm_acknowledged{labels} 0.0" in text
    assert 'gridhelm_alarm_severity{alarm="shed:mill",cause="shed",severity="warning",site="Test"} 1.0' in text
    selected = re.findall(r'cause[=!]~"(.+?)"', (ROOT / "deploy/prometheus/alerts.yml").read_text())
    documented = re.findall(r"`(\w+)(?::NAME)?`", (ROOT / "docs/operating.md").read_text().partition("## Alarms")[2])
    assert {"shed"} <= set("|".join(selected).split("|")) <= set(documented)


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        ("pv_kw", ("watts", 1000, "pv", "pv", "power")),
        ("pv_east_limit_kw", ("watts", 1000, "pv", "pv_east", "limit")),
        ("mill_kw", ("watts", 1000, "wind", "mill", "power")),
        ("grid_kw", ("watts", 1000, "grid", "grid", "power")),
        ("grid_on", ("state", 1, "grid", "grid", "on")),
        ("battery_soc", ("ratio", 1, "battery", "battery", "soc")),
        ("battery_cell_c", ("celsius", 1, "battery", "battery", "cell")),
        ("cooling_kw", ("watts", 1000, "site", "site", "cooling")),
        ("irradiance_w_m2", ("watts_per_square_meter", 1, "site", "site", "irradiance")),
        ("genset_oil_bar", ("other", 1, "genset", "genset", "oil_bar")),
    ],
)
def test_a_series_finds_its_metric_whatever_its_asset_is_called(series, expected):
    pv, wind = [{"rated_kw": 5}, {"name": "pv_east", "rated_kw": 5}], [{"name": "mill", "rated_kw": 5}]
    grid = {"import_max_kw": 10, "import_price": 0.2}
    unit, labels = describe(make_site(pv=pv, wind=wind, grid=grid), series)
    assert (unit.name, unit.factor, labels["kind"], labels["asset"], labels["quantity"]) == expected
