"""What the lines between the buses leave each source, and what they need of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from optimizer.assets import Asset, Line
from optimizer.assets.network import NO_SHARE
from optimizer.system import System
from service.control.causes import Cause
from service.control.signals import Allowed, Setpoint

OVERLOAD, OVERLOAD_S = 1.05, 30.0  # of a line's limit, and for how long: the controller needs a few cycles
UNLIMITED = Allowed.between(-math.inf, math.inf, Cause.LINE_LIMIT)


@dataclass(frozen=True)
class Source:
    """A power that the controller sets: what it is expected to be, and how far it can move to relieve a line."""

    asset: Asset
    power_kw: float
    least_kw: float
    most_kw: float


def measured_flows(system: System, values: Mapping[str, float]) -> dict[str, float | None]:
    """By series. A line's power is unknown if that of anything behind it is."""
    network, given = system.network, []
    flows: dict[str, float | None] = {}
    for asset in system.assets:
        stopped = values.get(asset.series("on")) == 0
        power_kw = values.get(asset.series("kw"), 0.0 if stopped else None)
        if power_kw is None:
            shares = zip(system.line, network.shares[asset.bus], strict=True)
            flows |= {line.series: None for line, share in shares if abs(share) > NO_SHARE}
        else:
            given.append((asset.bus, asset.sign * power_kw))
    return {line.series: kw for line, kw in zip(system.line, network.flows_kw(given), strict=True)} | flows


def relieved_flows(
    system: System,
    drawn_kw: Sequence[tuple[str, float]],
    gensets: Sequence[Source],
    supplies: Sequence[Source],
    renewables: Sequence[Source],
) -> tuple[list[float], dict[str, float]]:
    """The power on each line, and that of each source by name, once they have moved to relieve the lines.

    An overload is relieved by what costs least: running gensets less, curtailing less, the supplies, curtailing more,
    and last more fuel.

    """
    network, sources = system.network, (*gensets, *supplies, *renewables)
    powers_kw = {source.asset.name: source.power_kw for source in sources}
    given_kw = [(source.asset.bus, source.power_kw) for source in sources]
    flows_kw = network.flows_kw(given_kw + [(bus, -power_kw) for bus, power_kw in drawn_kw])
    for group, sign in ((gensets, 1), (renewables, -1), (supplies, 1), (supplies, -1), (renewables, 1), (gensets, -1)):
        for source in group:
            over_kw, power_kw = -network.room_kw(flows_kw, source.asset.bus, sign)[0], powers_kw[source.asset.name]
            reach_kw = power_kw - source.least_kw if sign > 0 else source.most_kw - power_kw
            if (move_kw := min(over_kw, reach_kw)) > 0:
                powers_kw[source.asset.name] -= sign * move_kw
                flows_kw = network.after(flows_kw, source.asset.bus, -sign * move_kw)
    return flows_kw, powers_kw


def line_ranges(
    system: System,
    drawn_kw: Sequence[tuple[str, float]],
    gensets: Sequence[Source],
    supplies: Sequence[Source],
    renewables: Sequence[Source],
) -> dict[str, Allowed]:
    """By asset, the powers that keep the lines within their limits while all others give what is expected of them."""
    network, sources = system.network, (*gensets, *supplies, *renewables)
    flows_kw, powers_kw = relieved_flows(system, drawn_kw, gensets, supplies, renewables)

    def end(source: Source, sign: int) -> Setpoint:
        room_kw, line = network.room_kw(flows_kw, source.asset.bus, sign)
        if line is None:
            return Setpoint(sign * math.inf, Cause.LINE_LIMIT)
        # The others are measured anew in each cycle, but supplies could use the same room twice for good.
        if source in supplies:
            room_kw /= sum(_loads(system, other.asset, line) for other in supplies)
        return Setpoint(powers_kw[source.asset.name] + sign * max(room_kw, 0.0), Cause.LINE_LIMIT, line.name)

    return {source.asset.name: Allowed(end(source, -1), end(source, 1)) for source in sources}


def _loads(system: System, asset: Asset, line: Line) -> bool:
    return abs(system.network.shares[asset.bus][system.line.index(line)]) > NO_SHARE
