"""An import beside a running service, with its real planner."""

import pytest

from service.site.load import load_site
from tests.support.sites import MIDNIGHT
from tests.support.stepped import Island


def day_ahead(*eur_per_mwh):
    """As a market publishes them. The plan's first hour is 01:00 in Berlin."""
    spans = (f"20.03.2026 {hour:02}:00 - 20.03.2026 {hour + 1:02}:00" for hour in range(1, 5))
    rows = "".join(f'"{span}","{price}"\n' for span, price in zip(spans, eur_per_mwh, strict=True))
    return '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]"\n' + rows


@pytest.fixture
async def plans(desk, database):
    island = Island(load_site(desk.site), database)
    island.run(10)
    yield island.service.plans
    await island.service.plans.worker.stop()


async def replanned(plans):
    await plans.request()
    await plans.update()
    assert plans.in_force().start == MIDNIGHT
    return plans.in_force().series


async def test_the_plan_buys_in_the_hour_that_the_imported_prices_make_cheap(desk, plans):
    await replanned(plans)
    for cheap in (1, 2):
        prices = [-50 if hour == cheap else 450 for hour in range(4)]
        assert desk.imports(day_ahead(*prices), "--column", "import_price=Day-ahead Price").code == 0
        bought = (await replanned(plans))["grid_kw"]
        assert bought[cheap] == pytest.approx(30, abs=0.01)
        assert sum(bought) - bought[cheap] < 1


async def test_the_forecast_learns_a_history_that_is_imported_later(desk, plans):
    await replanned(plans)
    rows = (
        f"2026-03-{day:02} {hour:02}:00Z,{25 if hour == 3 else 10},0\n" for day in range(1, 20) for hour in range(24)
    )
    assert desk.imports("time,load_kw,pv_kw\n" + "".join(rows)).code == 0
    assert (await replanned(plans))["load_kw"][:4] == pytest.approx([10, 10, 10, 25], abs=1.5)
