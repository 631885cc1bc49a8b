"""A restart does not hand the devices' flash a new budget."""

from dataclasses import replace
from datetime import timedelta

import pytest

from tests.support.sites import make_site
from tests.support.stepped import Island


def budget_of(island):
    links = [link for poller in island.service.pollers for link in poller.links]
    return next(link.writers["pv_limit_kw"].budget for link in links if "pv_limit_kw" in link.writers)


@pytest.mark.parametrize(("hours_down", "left"), [(0, 5), (1.01, 8), (48, 24), (-48, 5)])
async def test_spent_writes_stay_spent_and_only_time_earns_them_back(database, hours_down, left):
    island, flash = Island(make_site(), database), {"flash": True, "writes_per_day": 96}  # 24 at once, 3 an hour
    island.devices = [
        replace(device, setpoints={name: lever.model_copy(update=flash) for name, lever in device.setpoints.items()})
        for device in island.devices
    ]
    island.restart()
    for _ in range(19):
        assert budget_of(island).spend(urgent=False)
    await island.service.journal.flush()
    island.clock.error = timedelta(hours=hours_down)
    island.restart()
    assert budget_of(island).left == left
