import re

from tests.support.feeders import FAR, two_buses


async def test_a_genset_relieves_a_feeder_and_an_overload_beyond_it_raises_an_alarm(start):
    site = two_buses(
        risk={"recourse": True},
        planning={"horizon_hours": 6},
        genset=[FAR | {"rated_kw": 8}],
        battery={"initial_soc": 0.85},
    )
    bench = await start(site, speed=120, load_kw=6)
    await bench.until(bench.service.plans.in_force)
    assert {"plant_price", "village_price", "feeder_kw"} <= (await bench.api.get("plan")).json()["series"].keys()

    bench.weather.conditions["load_kw"] = 15
    await bench.until(lambda: bench.plant.readings["far_kw"] > 4.9)
    bench.weather.conditions["load_kw"] = 22
    await bench.until_plant(far_kw=8, battery_kw=14)
    await bench.until(
        lambda: re.search(
            r"carries 1[34]\.\d kW", getattr(bench.service.alarms.active.get("line:feeder"), "message", "")
        )
    )
    bench.weather.conditions["load_kw"] = 6
    await bench.until(lambda: "line:feeder" not in bench.service.alarms.active)
