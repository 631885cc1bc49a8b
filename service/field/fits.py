"""Which built-in profiles fit one Modbus unit, judged by the registers that it has and the values in them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from drivers.device import Device, Refused, Silent
from drivers.modbus import registers
from drivers.modbus.layout import Fetched, Layout
from drivers.modbus.link import Link
from drivers.modbus.registers import Span
from drivers.modbus.sunspec import BASES, MARKER, Chain, Marker
from drivers.points import Sensor
from drivers.profile import BUILT_IN, Profile
from drivers.values import Absent, Unknown, in_range
from service.site.points import is_used
from service.site.selection import named
from service.site.wiring import load_profile

SUNSPEC = "sunspec"
# What a working plant shows, unless it shows 0. Another map's registers seldom lie within these by chance.
USUAL: dict[str, tuple[float, float]] = {"frequency_hz": (40, 70), "voltage_v": (80, 600), "ac_voltage_v": (80, 600)}
USUAL |= {"starter_v": (6, 32), "soc": (0.01, 1), "cell_c": (-30, 70)}
BATTERY_V, ANY_SIZE, ANY_KW = (10.0, 1600.0), (1e-4, 1e9), (1e-4, 5000.0)
# The readings that are least often 0, best first.
TELLING = ("voltage_v", "ac_voltage_v", "starter_v", "soc", "input_limit_a", "rated_kw", "energy_kwh", "frequency_hz")
SCORES = {"telling": 2.0, "possible": 1.0, "zero": 0.01, "blank": -0.5, "refused": -1.0, "wrong": -3.0}
CONVINCING = 3.0
CROWDED = 7  # keys that hold a value. Among so many, a profile or two will fit by chance


@dataclass(frozen=True)
class Fit:
    profile: str
    assets: list[str]
    ignore: list[str] = field(default_factory=list)
    description: str = ""
    score: float = 0.0
    thorough: bool = False  # every voltage, frequency and SOC is that of a working plant, and nothing is wrong


@cache
def profiles() -> dict[str, Profile]:
    return {name: load_profile(name, Path(), "scan") for name in BUILT_IN}


@cache
def _required(name: str) -> list[Sensor]:
    """A profile's required readings, one for each set of registers, and the most telling first."""
    quantities: dict[tuple[str, str], Sensor] = {}
    for sensor in profiles()[name].sensors:
        if not sensor.optional:
            quantities.setdefault((sensor.asset, sensor.quantity), sensor)
    places: dict[Span, Sensor] = {}
    for sensor in quantities.values():
        places.setdefault(registers.span_of(sensor), sensor)
    order = (*TELLING, "kw")
    return sorted(places.values(), key=lambda one: order.index(one.quantity) if one.quantity in order else len(order))


@cache
def keys(name: str) -> list[Span]:
    """The few registers that are read to see whether a profile is worth trying."""
    if name == SUNSPEC:
        return [Span("holding", base, base + len(MARKER)) for base in BASES]
    return [registers.span_of(sensor) for sensor in _required(name)[:2]]


async def look(link: Link, unit: Device, span: Span) -> list[int] | None:
    """The words there, or None if the unit does not give them."""
    try:
        return await link.read(unit, *span)
    except (Refused, Silent):
        return None


async def fits(link: Link, unit: Device) -> tuple[list[Fit], list[str]]:
    """The profiles to list for a unit, and the names of the others that fit it. `link` should remember its answers."""
    if found := await _sunspec(link, unit):
        return [found], []
    answers = {span: await look(link, unit, span) for name in profiles() if name != SUNSPEC for span in keys(name)}
    # Where a unit refuses most addresses, that it has a register means something, even if that reads 0.
    strict = {
        table: 3 * sum(words is not None for span, words in answers.items() if span.table == table)
        <= max(sum(span.table == table for span in answers), 12)
        for table in ("holding", "input")
    }
    strict["coil"] = strict["discrete"] = all(strict.values())
    scored: list[Fit] = []
    for name in profiles():
        if name != SUNSPEC and any(answers[span] is not None for span in keys(name)):
            with suppress(Refused, Silent):
                scored += filter(None, [await _judge(link, unit, name, strict[keys(name)[0].table])])
    return _chosen(scored, strict, crowded=sum(any(words or ()) for words in answers.values()) >= CROWDED)


def _chosen(scored: list[Fit], strict: Mapping[str, bool], *, crowded: bool) -> tuple[list[Fit], list[str]]:
    # Of equals, the one with the higher addresses: low ones are common to many devices.
    scored = sorted(scored, key=lambda fit: (-fit.score, -sum(one.address or 0 for one in _required(fit.profile))))
    listable = [fit for fit in scored if profiles()[fit.profile].channels == 1]  # only a person knows a relay's job
    teams = [[fit, *(other for other in listable if _go_together(fit.profile, other.profile))] for fit in listable]
    teams = [team for team in teams if not crowded or (team[0].thorough and _total(team) >= CONVINCING)]
    best = max(teams, key=_total, default=[])
    runner_up = max((_total(team) for team in teams if team[0] not in best), default=None)
    if best and _total(best) < CONVINCING and runner_up is not None:
        clear = _total(best) > runner_up and (runner_up < SCORES["possible"] or strict[keys(best[0].profile)[0].table])
        best = best if clear else []
    return best, [fit.profile for fit in scored if fit not in best]


def _total(team: list[Fit]) -> float:
    return sum(fit.score for fit in team)


def _go_together(one: str, other: str) -> bool:
    """Two profiles of one make that read different things from different registers can both be right."""
    points = [{one.quantity for one in _required(name)} | {*keys(name)} for name in (one, other)]
    return one.partition("-")[0] == other.partition("-")[0] != "generic" and points[0].isdisjoint(points[1])


async def _judge(link: Link, unit: Device, name: str, strict: bool) -> Fit | None:
    profile, sensors = profiles()[name], _required(name)
    unit = replace(unit, timing=unit.timing.model_copy(update={"max_block": profile.max_block}))
    spans = [span for sensor in sensors for span in registers.sensor_spans(sensor)]
    memory = await Layout({}, {}).fetch(link, unit, spans)
    verdicts = [_verdict(sensor, memory) for sensor in sensors]
    shows = "telling" in verdicts or "possible" in verdicts or (strict and "refused" not in verdicts)
    if not shows or verdicts.count("refused") > len(verdicts) / 3 or verdicts.count("wrong") > len(verdicts) // 5:
        return None
    score = sum(SCORES[verdict] for verdict in verdicts)
    if name.startswith("generic"):  # any device has something at its first addresses, so the map must end where they do
        end = max(spans)
        if "refused" in verdicts or await look(link, unit, Span(end.table, end.end, end.end + 1)) is not None:
            return None
        for lever in profile.levers:
            score += SCORES["zero"] if await look(link, unit, registers.span_of(lever)) is not None else -SCORES["zero"]
    vital = [
        verdict
        for one, verdict in zip(sensors, verdicts, strict=True)
        if one.quantity in USUAL and (verdict != "zero" or (one.asset != "genset" and one.quantity != "cell_c"))
    ]
    thorough = set(vital) == {"telling"} and "wrong" not in verdicts
    return Fit(name, _assets(profile, memory), description=profile.description, score=score, thorough=thorough)


def _verdict(sensor: Sensor, memory: Fetched) -> str:
    found = [memory[span] for span in registers.sensor_spans(sensor)]
    if any(isinstance(words, Unknown) for words in found):
        return "refused"
    value = registers.decode(sensor, memory)
    if isinstance(value, Absent):
        return "blank" if 0 not in sensor.missing else "zero"
    if not any(any(words) for words in found if not isinstance(words, Unknown)):
        return "zero"
    if isinstance(value, Unknown) or (not sensor.times and isinstance(in_range(sensor, value), Unknown)):
        return "wrong"
    if sensor.is_flag:
        return "telling" if sensor.on and sensor.off else "possible" if value and sensor.on else "zero"
    if sensor.quantity in USUAL:
        low, high = BATTERY_V if (sensor.asset, sensor.quantity) == ("battery", "voltage_v") else USUAL[sensor.quantity]
        return "telling" if low <= value <= high else "wrong"
    low, high = ANY_KW if sensor.quantity.endswith("kw") else ANY_SIZE
    return "possible" if sensor.times or value == 0 or low <= abs(value) <= high else "wrong"


def _assets(profile: Profile, memory: Fetched) -> list[str]:
    """Under their default names. A meter is taken to be on the load, and a grid is listed only while it is on."""
    kinds = dict.fromkeys(point.asset for point in (*profile.reading, *profile.setpoint))
    if profile.group == "meter":
        return [next(iter(kinds))]
    grid_on = next((one for one in profile.sensors if (one.asset, one.quantity) == ("grid", "on")), None)
    no_grid = len(kinds) > 1 and (grid_on is None or registers.decode(grid_on, memory) != 1)
    return [kind for kind in kinds if kind not in ("site", "device") and not (kind == "grid" and no_grid)]


async def _sunspec(link: Link, unit: Device) -> Fit | None:
    chain, marker = None, Marker()
    if MARKER in [await look(link, unit, span) for span in keys(SUNSPEC)]:
        for _ in BASES:  # silence at one base ends a search
            with suppress(Refused, Silent):
                chain = chain or await Chain.walk(link, unit, marker)
    if chain is None:
        return None
    profile, prefixes = profiles()[SUNSPEC], {"pv": "pv_", "load": "load_", "battery": "battery_", "site": ""}
    sensors, levers = named(profile.sensors, prefixes), named(profile.levers, prefixes)
    placed, settable = chain.place(sensors), chain.place(levers)
    assets = [kind for kind in ("pv", "load") if placed[f"{kind}_kw"]]
    for soc in placed["battery_soc"]:  # an inverter without storage may have the model all the same, with no SOC in it
        value = registers.decode(soc, await Layout({}, {}).fetch(link, unit, registers.sensor_spans(soc)))
        if not isinstance(value, Unknown) and value > 0 and "battery" not in assets:
            assets.append("battery")
    if not assets and not (placed["irradiance_w_m2"] or placed["ambient_c"]):
        return None
    kinds = assets or ["site"]
    lacking = [name for name, (one, *_) in sensors.items() if one.asset in kinds and is_used(one) and not placed[name]]
    lacking += [name for name, (one, *_) in levers.items() if one.asset in kinds and not settable[name]]
    return Fit(SUNSPEC, assets, lacking, f"{chain.manufacturer} {chain.product}".strip() or profile.description)
