"""Dispatch in merit order against the value of stored energy.

The controller runs these functions as they are, and the planner compiles them, so that both follow one policy. That is
why they use nothing but numbers, sequences and named tuples.

Powers are positive into the AC bus. A *gain* is the energy that a step adds to the first battery.
"""

import math
from collections.abc import MutableSequence, Sequence
from typing import NamedTuple

NEGLIGIBLE_KW = NEGLIGIBLE_KWH = 1e-6
TIE = 1e-9  # of two costs that differ by less, the first stands
MOST_KINKS = 3  # of a cost curve, beside one for each block


class Block(NamedTuple):
    """A range of power at one price. A step's blocks are in merit order, and a source may have several."""

    source: int  # a power of two. The sum of several says which sources are present
    least_kw: float
    most_kw: float
    price_per_kwh: float
    cost_per_hour: float  # of being present at all
    flat_out: bool  # only a battery that takes no more keeps it below `most_kw`


class BatteryTerms(NamedTuple):
    """The first battery as a reservoir, and the energies at which its values are known."""

    charge_efficiency: float
    discharge_efficiency: float
    charge_cost_per_kwh: float
    discharge_cost_per_kwh: float
    charger_kw: float
    inverter_kw: float
    floor_kwh: float  # the first of the energies. Below it, load is lost
    spacing_kwh: float
    size: int
    lost_load_price: float


class Stage(NamedTuple):
    """What a decision is made for: one step, or what is left of it."""

    hours: float
    net_kw: float  # the demand that sun and wind on the AC side leave
    dc_pv_kw: float
    take_kw: float  # these two limit the battery's equivalent power; see optimizer/dc_bus.py
    give_kw: float
    reserve_kwh: float
    top_kwh: float
    kept: float  # these two are those of `Battery.taper_kwh`
    added_kwh: float


class Curve(NamedTuple):
    """Room for the kinks of a cost curve, in the order of rising power."""

    supply_kw: MutableSequence[float]
    gain_kwh: MutableSequence[float]
    cost: MutableSequence[float]


class Reach(NamedTuple):
    """What is known of a cost curve besides its kinks."""

    kinks: int
    least_gain_kwh: float  # with the gensets that have no lever at their ratings
    shed_kwh: float  # for lack of power, with every source at its most


class Decision(NamedTuple):
    lacking_kwh: float  # to the load or to the reserve. No saving makes up for it
    cost: float  # now and from then on
    supply_kw: float  # of all sources together, less what is curtailed
    end_kwh: float


def to_dc_kw(battery: BatteryTerms, ac_kw: float) -> float:
    return ac_kw / battery.discharge_efficiency if ac_kw > 0 else ac_kw * battery.charge_efficiency


def to_ac_kw(battery: BatteryTerms, dc_kw: float) -> float:
    return dc_kw * battery.discharge_efficiency if dc_kw > 0 else dc_kw / battery.charge_efficiency


def fullest_kwh(stage: Stage, energy_kwh: float) -> float:
    """The most that the stage can end with. A battery above its top is not made to discharge."""
    return min(max(stage.top_kwh, energy_kwh), stage.kept * energy_kwh + stage.added_kwh)


def add_kink(curve: Curve, index: int, battery: BatteryTerms, stage: Stage, supply_kw: float, hourly: float) -> None:
    """`hourly` is what the sources cost for an hour at that power."""
    most_kw = min(to_dc_kw(battery, battery.inverter_kw) - stage.dc_pv_kw, to_dc_kw(battery, stage.give_kw))
    dc_kw = min(to_dc_kw(battery, max(stage.net_kw - supply_kw, -battery.charger_kw)) - stage.dc_pv_kw, most_kw)
    dc_kw = max(dc_kw, to_dc_kw(battery, -stage.take_kw))
    wear = battery.discharge_cost_per_kwh if dc_kw > 0 else -battery.charge_cost_per_kwh
    curve.supply_kw[index], curve.gain_kwh[index] = supply_kw, -stage.hours * dc_kw
    curve.cost[index] = stage.hours * (hourly + wear * to_ac_kw(battery, dc_kw))


def trace_curve(curve: Curve, battery: BatteryTerms, stage: Stage, blocks: Sequence[Block], present: int) -> Reach:
    """Fill in what each gain costs, as the `present` sources are called on in merit order.

    It runs from the power at which the battery gives all that it can, to that at which it takes all that it can.
    """
    supply_kw = most_kw = hourly = unthrottled_kw = 0.0
    flat_out = False
    for block in blocks:
        if block.source & present:
            supply_kw, most_kw = supply_kw + block.least_kw, most_kw + block.most_kw
            hourly += block.cost_per_hour + block.price_per_kwh * block.least_kw
            unthrottled_kw += block.most_kw if block.flat_out else min(max(block.least_kw, 0.0), block.most_kw)
            flat_out = flat_out or bool(block.flat_out)
    gives_kw = min(to_ac_kw(battery, to_dc_kw(battery, stage.give_kw) + stage.dc_pv_kw), battery.inverter_kw)
    takes_kw = -to_ac_kw(battery, to_dc_kw(battery, -stage.take_kw) + stage.dc_pv_kw)
    low_kw = min(max(stage.net_kw - gives_kw, supply_kw), most_kw)
    high_kw = min(max(stage.net_kw + min(takes_kw, battery.charger_kw), low_kw), most_kw)
    shed_kw = max(stage.net_kw - gives_kw - most_kw, 0.0)
    hourly += battery.lost_load_price * shed_kw
    # The losses change where the battery rests, and where the inverter does.
    rests_kw, idles_kw = stage.net_kw - stage.dc_pv_kw * battery.discharge_efficiency, stage.net_kw

    kinks, next_kw = 0, low_kw
    for block in blocks:
        if block.source & present:
            end_kw = supply_kw + (block.most_kw - block.least_kw)
            while next_kw < min(end_kw, high_kw) - NEGLIGIBLE_KW:
                add_kink(curve, kinks, battery, stage, next_kw, hourly + block.price_per_kwh * (next_kw - supply_kw))
                kinks, bend_kw = kinks + 1, rests_kw if next_kw < rests_kw else idles_kw
                next_kw = min(end_kw, bend_kw) if next_kw < bend_kw else end_kw
            hourly += block.price_per_kwh * (min(end_kw, high_kw) - supply_kw)
            supply_kw = min(end_kw, high_kw)
    add_kink(curve, kinks, battery, stage, high_kw, hourly)
    least_gain_kwh = curve.gain_kwh[0]
    if flat_out:
        least_gain_kwh = interpolate(curve.supply_kw, curve.gain_kwh, kinks + 1, unthrottled_kw)
    return Reach(kinks + 1, least_gain_kwh, stage.hours * shed_kw)


def interpolate(rising: Sequence[float], values: Sequence[float], count: int, at: float) -> float:
    """Between the first `count` points, and level beyond them."""
    if at <= rising[0]:
        return values[0]
    for index in range(1, count):
        if at < rising[index]:
            share = (at - rising[index - 1]) / (rising[index] - rising[index - 1])
            return values[index - 1] + share * (values[index] - values[index - 1])
    return values[count - 1]


def cost_to_go(battery: BatteryTerms, values: Sequence[float], first: int, energy_kwh: float) -> float:
    """All that is still to pay after a stage that ends with this energy. Its row of `values` begins at `first`."""
    position = (energy_kwh - battery.floor_kwh) / battery.spacing_kwh
    if position <= 0:
        return values[first] + battery.lost_load_price * battery.discharge_efficiency * (battery.floor_kwh - energy_kwh)
    index = min(int(position), battery.size - 2)
    return values[first + index] + (position - index) * (values[first + index + 1] - values[first + index])


def blend(
    into: MutableSequence[float], values: Sequence[float], first: int, errors_kw: Sequence[float], error_kw: float
) -> None:
    """Fill in the row of costs to go for a forecast that errs by `error_kw`.

    `values` has a table for each of the rising `errors_kw`, in which that row begins at `first`.
    """
    upper, share = 0, 1.0
    while upper < len(errors_kw) - 1 and errors_kw[upper] < error_kw:
        upper += 1
    if upper > 0 and error_kw < errors_kw[upper]:
        share = (error_kw - errors_kw[upper - 1]) / (errors_kw[upper] - errors_kw[upper - 1])
    width = len(values) // len(errors_kw)
    low, high = first + max(upper - 1, 0) * width, first + upper * width
    for index in range(len(into)):
        into[index] = values[low + index] + share * (values[high + index] - values[low + index])


def ends_kwh(curve: Curve, reach: Reach, stage: Stage, energy_kwh: float) -> tuple[float, float]:
    """The least and the most that the stage may end with. The reserve is kept as far as it can be."""
    most_kwh = min(energy_kwh + curve.gain_kwh[reach.kinks - 1], fullest_kwh(stage, energy_kwh))
    return min(max(energy_kwh + reach.least_gain_kwh, stage.reserve_kwh), most_kwh), most_kwh


def decide(
    curve: Curve,
    reach: Reach,
    battery: BatteryTerms,
    stage: Stage,
    values: Sequence[float],
    first: int,
    energy_kwh: float,
) -> Decision:
    """The point of a traced curve with the least cost now plus cost to go."""
    gains, costs = curve.gain_kwh, curve.cost
    least_kwh, most_kwh = ends_kwh(curve, reach, stage, energy_kwh)
    end_kwh = least_kwh
    best = interpolate(gains, costs, reach.kinks, end_kwh - energy_kwh) + cost_to_go(battery, values, first, end_kwh)
    for kink in range(1, reach.kinks):
        from_kwh = energy_kwh + gains[kink - 1]
        low_kwh, high_kwh = max(from_kwh, least_kwh), min(energy_kwh + gains[kink], most_kwh)
        if high_kwh <= low_kwh + NEGLIGIBLE_KWH:
            continue
        # Both costs are straight between the kinks and the energies of the grid, so the least is at one of those.
        price = (costs[kink] - costs[kink - 1]) / (gains[kink] - gains[kink - 1])
        lowest = max(math.ceil((low_kwh - battery.floor_kwh) / battery.spacing_kwh), 0)
        for index in range(lowest, min(math.ceil((high_kwh - battery.floor_kwh) / battery.spacing_kwh), battery.size)):
            at_kwh = battery.floor_kwh + index * battery.spacing_kwh
            cost = costs[kink - 1] + price * (at_kwh - from_kwh) + values[first + index]
            if cost < best - TIE:
                best, end_kwh = cost, at_kwh
        cost = costs[kink - 1] + price * (high_kwh - from_kwh) + cost_to_go(battery, values, first, high_kwh)
        if cost < best - TIE:
            best, end_kwh = cost, high_kwh
    supply_kw = interpolate(gains, curve.supply_kw, reach.kinks, end_kwh - energy_kwh)
    return Decision(reach.shed_kwh + max(stage.reserve_kwh - most_kwh, 0.0), best, supply_kw, end_kwh)


def is_better(lacking_kwh: float, cost: float, than: Decision) -> bool:
    if abs(lacking_kwh - than.lacking_kwh) > NEGLIGIBLE_KWH:
        return lacking_kwh < than.lacking_kwh
    return cost < than.cost - TIE


def share_kw(blocks: Sequence[Block], present: int, supply_kw: float, sources: int) -> float:
    """What some `sources` give, when those that are `present` give `supply_kw` together."""
    for block in blocks:
        if block.source & present:
            supply_kw -= block.least_kw
    given_kw = 0.0
    for block in blocks:
        if block.source & present:
            more_kw = min(max(supply_kw, 0.0), block.most_kw - block.least_kw)
            supply_kw -= more_kw
            if block.source & sources:
                given_kw += block.least_kw + more_kw
    return given_kw
