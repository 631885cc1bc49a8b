"""Protection against a plant model written apart from the simulator, over Modbus TCP, in its makers' raw registers.

The site files use only the first release's keys, and the devices serve only the registers that it read.
"""

import asyncio
from contextlib import AsyncExitStack
from datetime import datetime

import pytest

from tests.support.processes import api_url, get, running
from tests.support.sites import MIDNIGHT
from tests.support.village import vendors as make
from tests.support.village.physics import Bank, Engine, Feeder, Solar, Village
from tests.support.village.trial import on_trial, served

FEEDERS = ("clinic", "homes", "mill")  # dearest first
# For a village with one load. The Victron and the Sunny Island show nothing of the bus but its powers.
ONE_LOAD = {
    "victron": lambda: [make.VictronSystem(("battery", "load", "pv", "genset")), make.VictronGenerator(("genset",))],
    "deye and dse": lambda: [make.Deye(("battery", "load", "pv")), make.DeepSea(("genset",))],
    "sunny island": lambda: [make.SunnyIsland(("battery", "load", "genset")), make.Eastron(("pv",))],
}
SOURCES = {
    "victron": lambda: [make.VictronSystem(("battery", "pv", "genset")), make.VictronGenerator(("genset",))],
    "deye and dse": lambda: [make.Deye(("battery", "pv")), make.DeepSea(("genset",))],
    "sunny island": lambda: [make.SunnyIsland(("battery", "genset")), make.SunSpecInverter(("pv",))],
}


def feeder_units(meter=make.Eastron):
    return [unit for name in FEEDERS for unit in (meter((name,), noise_kw=0.01, late_s=2), make.Relay((name,)))]


def feeders(*demands_kw):
    return dict(zip(FEEDERS, map(Feeder, demands_kw), strict=True))


@pytest.fixture
async def examine(tmp_path):
    async with AsyncExitStack() as stack:
        yield lambda village, units: stack.enter_async_context(on_trial(village, units, tmp_path))


@pytest.mark.parametrize(
    ("vendor", "shown_soc"), [("victron", 0.4), ("victron", 0.9), ("deye and dse", 0.45), ("sunny island", 0.35)]
)
async def test_a_cut_off_at_any_soc_is_answered_with_a_start_within_15_s(examine, vendor, shown_soc):
    village = Village({"load": Feeder(12)}, {"genset": Engine(25)}, Bank(soc=0.5, soc_error=shown_soc - 0.5))
    engine, bank = village.engines["genset"], village.bank
    trial = await examine(village, ONE_LOAD[vendor]())
    await trial.run(31)  # the Sunny Island has just been polled
    assert (engine.asked, trial.alarms) == (False, set())
    bank.soc, bank.soc_error = 0.005, shown_soc - 0.005  # the count has drifted, and the cells are empty
    await trial.until(lambda: not village.live, within_s=2)

    await trial.until(lambda: engine.asked, within_s=15)
    assert "blackout" in trial.alarms
    await trial.until(lambda: village.live, within_s=50)
    await trial.run(120)
    assert (village.blackouts, engine.starts) == (1, 1)
    assert bank.dc_kw < -1, "the genset must charge the bank, whatever its SOC reads"
    assert "blackout" not in trial.alarms


@pytest.mark.parametrize("vendor", ONE_LOAD)
async def test_a_village_that_draws_nothing_is_no_blackout(examine, vendor):
    village = Village({"load": Feeder(0)}, {"genset": Engine(25)})
    trial = await examine(village, ONE_LOAD[vendor]())
    await trial.run(90)
    assert (village.engines["genset"].starts, "blackout" in trial.alarms_seen) == (0, False)


@pytest.mark.parametrize(
    ("vendor", "meter"),
    [("victron", make.BusPoweredEastron), ("deye and dse", make.Eastron), ("sunny island", make.Eastron)],
)
async def test_a_black_start_brings_back_the_feeders_that_the_genset_can_carry(examine, vendor, meter):
    """30 kW on a genset of 25 kW: the clinic and the homes fit, even while they are cold, and the mill does not.

    The inverter is near its rating, so the cut-off could pass for an overload, after which the SOC would be trusted.
    """
    village = Village(feeders(6, 10, 14), {"genset": Engine(25)}, Bank(inverter_kw=32, soc=0.5, soc_error=-0.1))
    trial = await examine(village, SOURCES[vendor]() + feeder_units(meter))
    await trial.run(30)
    village.bank.soc, village.bank.soc_error = 0.005, 0.395
    await trial.until(lambda: not village.live, within_s=2)

    await trial.until(lambda: village.served, within_s=150)
    assert village.served == {"clinic"}
    await trial.until(lambda: village.served == {"clinic", "homes"}, within_s=180 - round(village.live_for_s))
    await trial.run(120)
    assert (village.served, village.blackouts) == ({"clinic", "homes"}, 1)


@pytest.mark.parametrize("vendor", SOURCES)
async def test_a_genset_that_is_run_by_hand_keeps_its_feeders(examine, vendor):
    """The battery is out, and the genset's meter reads 1 % low. Victron's GX even shows the engine as stopped."""
    engine = Engine(25, by_hand=True, running=True, timer_s=3600)
    village = Village(feeders(3, 5, 4), {"genset": engine}, Bank(soc=0.15, out=True))
    sources = SOURCES[vendor]()
    for unit in sources:
        unit.gain, unit.noise_kw, unit.late_s = 0.99, 0.03, 1
    trial = await examine(village, sources + feeder_units())
    for _ in range(240):
        await trial.step()
        assert village.served == set(FEEDERS)
    assert "blackout" not in trial.alarms_seen


@pytest.mark.parametrize("panel", [make.VictronGenerator, make.DeepSea])
async def test_pv_is_trimmed_until_the_genset_holds_its_minimum_load(examine, panel):
    """The battery takes only 3 kW and does not say so, which leaves 15 kW of PV to drive the genset backwards."""
    village = Village({"load": Feeder(12)}, {"genset": Engine(25)}, Bank(soc=0.15, takes_kw=3), Solar(40))
    engine, measured = village.engines["genset"], ("genset",) if panel is make.VictronGenerator else ()
    units = [make.VictronSystem(("battery", "load", *measured)), panel(("genset",)), make.SunSpecInverter(("pv",))]
    trial = await examine(village, units)
    await trial.until(lambda: engine.connected, within_s=60)
    await trial.run(30)
    village.solar.sun_kw = 30

    await trial.run(60)
    for _ in range(120):
        await trial.step()
        assert engine.kw > 0.9 * 7.5
    assert village.solar.kw > 5, "the load and the battery leave room for 7.5 kW of PV"
    assert trial.alarms_seen.isdisjoint({"balance", "blackout"})
    assert "reverse_power:genset" not in trial.alarms


async def test_the_command_on_a_fast_clock_ends_a_blackout(tmp_path):
    """The village follows the service's clock, so a busy machine slows both."""
    village = Village({"load": Feeder(12)}, {"genset": Engine(25)}, Bank(soc=0.5, soc_error=-0.1))
    async with served(village, ONE_LOAD["victron"]()) as gateway, asyncio.timeout(240):
        options = ("--speed", 20, "--from", "2026-03-20", "--port", 0, "--data-dir", tmp_path / "data")
        with running("run", gateway.site_file(tmp_path), *options) as service:
            url, alarms = await asyncio.to_thread(api_url, service), set()

            async def until(condition):
                while True:
                    status = await asyncio.to_thread(get, url, "status")
                    while village.elapsed_s < (datetime.fromisoformat(status["time"]) - MIDNIGHT).total_seconds():
                        gateway.advance()
                    alarms.update(alarm["name"] for alarm in status["alarms"])
                    if condition(status):
                        return
                    await asyncio.sleep(0.05)

            await until(lambda status: status["setpoints"])
            village.bank.soc, village.bank.soc_error = 0.005, 0.395
            await until(lambda _: village.blackouts and village.live)
            assert "blackout" in alarms
            assert village.engines["genset"].starts == 1
            service.terminate()  # and go on answering, while it leaves the devices in their safe states
            await asyncio.to_thread(service.wait)
