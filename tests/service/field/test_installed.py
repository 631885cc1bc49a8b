"""The installer's values in stored limits, on raw registers: restored, never exceeded, and told from gridhelm's own."""

import pytest

from service.control.causes import Cause
from service.field.installed import InstalledSettings
from service.store import schema
from service.store.journal import Journal
from service.store.memory import unrestored_kw
from tests.support.field import Field, entry, wired

LIMIT = "battery_charge_limit_kw"
# At 50 V, by profile: the unit, its registers, and the address of its charge limit in amperes.
DEVICES = {
    "victron-gx": (100, {840: [500, 0, 0, 71]}, 2705),
    "deye-three-phase": (1, {212: [200, 200], 586: [1250, 5000, 71], 590: 0}, 108),
}
BOTH = pytest.mark.parametrize("profile", DEVICES)


class Installation:
    """A device, and a service that can crash. Only what it has saved outlasts that."""

    def __init__(self, server, clock, profile, amperes, logged=None):
        self._server, self._clock, self._profile, self._logged, self._saved = server, clock, profile, logged, {}
        self._unit, registers, self._address = DEVICES[profile]
        server.put(self._unit, registers | {self._address: amperes})
        self.fields = []
        self.restart()

    def restart(self):
        def installed(journal, installed_kw):
            return InstalledSettings(journal, installed_kw, self._saved, self._saved.update, self._logged)

        devices = wired(entry(self._profile, self._server.url, "battery"))
        self.field = Field(devices, self._clock, installed=installed)
        self.fields.append(self.field)

    @property
    def amperes(self):
        return self._server.tables[self._unit, 3][self._address]

    def set_by_hand(self, amperes):
        self._server.put(self._unit, {self._address: amperes})

    async def ask(self, power_kw=None, seconds=3):
        """None asks for no limit of gridhelm's own."""
        self.field.setpoints = {LIMIT: power_kw or 30}
        self.field.cause = Cause.AS_INSTALLED if power_kw is None else Cause.OVERRIDE
        await self.field.run(seconds, every=max(seconds // 3, 1))
        return self.amperes

    async def stop(self):
        await self.field.pollers[0].shut_down()
        return self.amperes


@pytest.fixture
async def install(server, clock):
    made = []

    def make(*args, **more):
        made.append(Installation(server, clock, *args, **more))
        return made[-1]

    yield make
    for field in (field for one in made for field in one.fields):
        await field.buses[0].close()


@BOTH
async def test_the_installers_limit_is_never_exceeded_and_is_restored_exactly(server, install, profile):
    site = install(profile, 123)
    assert (await site.ask(), await site.ask(20), server.writes) == (123, 123, [])
    assert site.field.readings.installed_kw == {LIMIT: pytest.approx(6.15)}
    assert [await site.ask(4), await site.ask(20), await site.ask(4), await site.stop()] == [80, 123, 80, 123]


async def test_a_limit_that_was_switched_off_is_switched_off_again(install):
    site = install("victron-gx", 0xFFFF)
    assert [await site.ask(), await site.ask(4), await site.ask()] == [0xFFFF, 80, 0xFFFF]
    assert not site.field.alarms


@BOTH
async def test_what_a_crash_leaves_behind_is_not_taken_for_the_installers(install, profile):
    site = install(profile, 180)
    assert await site.ask(4, seconds=1) == 80
    site.restart()
    assert await site.ask() == 180


@BOTH
@pytest.mark.parametrize("amperes", [0, 60, 240])
async def test_an_installer_who_changes_it_later_is_followed(install, profile, amperes):
    site = install(profile, 180)
    await site.ask(4)
    site.set_by_hand(amperes)
    assert await site.ask(6) == min(amperes, 120)  # sooner than the next routine read-back
    site.restart()
    assert [await site.ask(), await site.ask(seconds=300), await site.stop()] == [amperes] * 3


@BOTH
async def test_so_is_one_who_changes_it_while_gridhelm_is_down(install, profile):
    site = install(profile, 180)
    await site.ask(4)
    site.set_by_hand(150)
    site.restart()
    assert [await site.ask(20), await site.stop()] == [150, 150]


@pytest.mark.parametrize(("profile", "lifted"), [("victron-gx", 0xFFFF), ("deye-three-phase", 600)])
@pytest.mark.parametrize(("amperes", "logged_kw"), [(0, None), (5, None), (70, 3.7)])
async def test_what_an_older_version_left_behind_is_lifted(install, profile, lifted, amperes, logged_kw):
    site = install(profile, amperes, logged=lambda: {(profile, LIMIT): logged_kw})
    assert await site.ask() == lifted
    assert "a crash has probably left behind" in site.field.journal.events[0]


async def test_the_log_tells_which_limits_were_not_handed_back(database, clock):
    journal = Journal(database, clock)
    for device, value, cause in (("a", 9, "plan"), ("a", 4, "plan"), ("b", 4, "plan"), ("b", 30, "shutdown")):
        journal.add(schema.setpoints, device=device, series=LIMIT, value=value, reason="", cause=cause)
    await journal.flush()
    assert unrestored_kw(database) == {("a", LIMIT): 4}
