"""Judges a soak by the simulated plant's true state, and by nothing that the service believes."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from benchmarks.mishaps import Mishaps
from benchmarks.stepped import RealisticSteppedSite
from optimizer.assets import Genset, Load
from simulator.faults import GensetFaults

# What docs/failures.md promises.
SOC_BELOW, SOC_ABOVE, TEMPERATURE_K = 0.03, 0.02, 1.5
RECOVERED_ABOVE_SOC_MIN = 0.055
ANSWERED_S = 120.0  # after a fault begins or ends, for the battery's limits
SETTLED_S = 900.0  # for three starts, or for a relay's rest and the return of each load
BLACK_START_S = 180.0  # for all feeders to be back, from the return of the bus
UNTRIED_S = 3600.0  # behind an open relay, only a trial shows that the demand has fallen, and each risks the bus
SURELY_FULL_S, HALF_INTERVAL_S = 7200.0, 7 * 86400.0  # the latter between the full charges of LFP
FIRST_RETRY_S = 240.0  # of a genset that is locked out, and twice as long each time
HEADROOM = 1.15
LONGEST_BLACKOUT_S, BACK_FOR_GOOD_S = 300.0, 60.0  # an inverter that restarts and trips again has not ended one
ALARM_WITHIN_S, ALARM_CLEARED_S = 25.0, 60.0
LONGEST_REVERSE_S, REVERSE_SHARE = 60.0, 0.05  # of the rating
SAME_FINDING_S = 1800.0


@dataclass(frozen=True)
class Finding:
    """The first step of a run of steps that broke a rule."""

    rule: str
    at_s: float
    faults: tuple[str, ...]

    def __str__(self) -> str:
        day, second = divmod(round(self.at_s), 86400)
        time = f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
        return f"day {day} {time}: {self.rule}; faults: {', '.join(self.faults) or 'none'}"


class Referee:
    """`findings` is empty if all went well.

    `avoidable_kwh` is the demand of feeders that were open for no reason. `untried_kwh` is that of feeders whose demand
    had fallen unseen, while they waited for their next trial.
    """

    def __init__(self, island: RealisticSteppedSite, mishaps: Mishaps) -> None:
        self._island, self._site, self._plant, self._mishaps = island, island.site, island.plant, mishaps
        self._last, self._last_live = island.plant.states(), True
        self._since_s: dict[str, float] = {}
        self._broken_s: dict[str, float] = {}
        self._vain_starts: Counter[str] = Counter()
        self._asked = {genset.name: False for genset in island.site.genset}
        self._asked_s = dict.fromkeys(self._asked, -math.inf)
        self._blackouts = 0
        self._dark_s = -math.inf  # when the bus was last dead
        self._may_fill = self._released = False
        self._last_drawn_kw = {load.name: 0.0 for load in island.site.load}
        self.findings: list[Finding] = []
        self.avoidable_kwh = self.untried_kwh = self.demand_kwh = self.dark_s = self.longest_endable_s = 0.0
        self.soc_range = self.cell_range = (math.inf, -math.inf)

    def judge(self) -> None:
        """After each step."""
        now = self._plant.readings
        self._judge_bus()
        self._judge_battery(now)
        self._judge_engines(now)
        self._judge_feeders(now)
        self._last, self._last_live = self._plant.states(), self._plant.bus_live

    def _rule(self, rule: str, broken: bool) -> None:
        now_s = self._island.clock.elapsed_s
        if broken:
            if now_s - self._broken_s.get(rule, -math.inf) > SAME_FINDING_S:
                self.findings.append(Finding(rule, now_s, self._mishaps.described()))
            self._broken_s[rule] = now_s

    def _lasted_s(self, what: str, holds: bool) -> float:
        """How long something has held without a break, from the start of the first step at whose end it did."""
        clock = self._island.clock
        if not holds:
            self._since_s.pop(what, None)
            return 0.0
        return clock.elapsed_s - self._since_s.setdefault(what, clock.elapsed_s - clock.step_s)

    def _judge_bus(self) -> None:
        plant, clock = self._plant, self._island.clock
        dark, alarmed = not plant.bus_live, "blackout" in self._island.service.alarms.active
        if dark or len(plant.blackouts) > self._blackouts:
            self._dark_s, self._blackouts = clock.elapsed_s, len(plant.blackouts)
        self.dark_s += clock.step_s if dark else 0.0
        live_for_s = clock.elapsed_s - self._dark_s
        endable_s = self._lasted_s("endable", live_for_s < BACK_FOR_GOOD_S and self._genset_could_carry_the_bus())
        if dark:
            self.longest_endable_s = max(self.longest_endable_s, endable_s)
        self._rule("a genset could have ended the blackout", dark and endable_s > LONGEST_BLACKOUT_S)
        self._rule("blackout without an alarm", self._lasted_s("unalarmed", dark and not alarmed) > ALARM_WITHIN_S)
        closed = [bool(plant.readings[load.series("on")]) for load in self._site.load]
        lit_for_s = min(live_for_s, self._lasted_s("fed", any(closed)))
        self._rule("false blackout alarm", alarmed and lit_for_s > ALARM_CLEARED_S)
        calm = clock.elapsed_s - self._mishaps.changed_s > clock.step_s
        self._rule("stopping a genset caused a blackout", dark and self._released and calm)
        self._released = all(closed) and any(
            one.connected and self._is_sound(one.spec) and not plant.setpoints[one.spec.series("on")]
            for one in plant.gensets.values()
        )
        self._rule("blackout on a sound plant", dark and self._mishaps.harmless_so_far)

    def _genset_could_carry_the_bus(self) -> bool:
        """With every feeder open whose relay can be reached."""
        stuck = [load for load in self._site.load if not self._island.answers(f"{load.name}-relay")]
        stuck_kw = sum(self._pickup_kw(load) for load in stuck if self._plant.readings[load.series("on")])
        return self._genset_kw() > HEADROOM * (stuck_kw + self._auxiliary_kw())

    def _judge_battery(self, now: Mapping[str, float]) -> None:
        """Going further past a limit breaks it, unless the device that would stop that cannot be reached."""
        battery, answers, plant = self._site.storage, self._island.answers, self._plant
        soc, cell_c = now[battery.series("soc")], now[battery.series("cell_c")]
        warming = cell_c - self._last[battery.series("cell_c")]
        self.soc_range = min(self.soc_range[0], soc), max(self.soc_range[1], soc)
        self.cell_range = min(self.cell_range[0], cell_c), max(self.cell_range[1], cell_c)
        # A full charge may be due. A bank that has run low, or a bus that has died, is a reason for one too.
        full_for_s = self._lasted_s("full", plant.bank.counted_soc == 1)
        ran_low = soc < battery.soc_min - SOC_BELOW or not plant.bus_live
        due = not plant.bank.full_charges or plant.bank.since_full_s > HALF_INTERVAL_S
        self._may_fill = ran_low or due or (self._may_fill and full_for_s < SURELY_FULL_S)
        if self._island.clock.elapsed_s - self._mishaps.changed_s <= ANSWERED_S:
            return
        heard, can_limit = answers(f"{battery.name}-bms"), answers(f"{battery.name}-inverter")
        # The cooling and the heater stay on when all feeders are open, which takes a little.
        drained = now[battery.series("kw")] > now["cooling_kw"] + now["heating_kw"] + 1e-6
        can_shed = all(answers(f"{load.name}-relay") for load in self._site.load)
        too_low = plant.bank.counted_soc < battery.soc_min - SOC_BELOW
        self._rule("SOC low", self._lasted_s("low", drained and too_low and can_shed and heard) > ANSWERED_S)
        charging = now[battery.series("dc_kw")] < -1e-6 and can_limit
        self._rule("SOC high", charging and soc > battery.soc_max + SOC_ABOVE and not self._may_fill)
        self._rule("frozen cells charged", self._lasted_s("frozen", charging and cell_c < 0) > ALARM_WITHIN_S)
        allowed_kw = plant.faults.charge_max_kw if heard else 0.0
        self._rule("charge limit", can_limit and plant.setpoints[battery.series("charge_limit_kw")] > allowed_kw + 0.01)
        if (thermal := battery.thermal) and answers("cooling-unit") and plant.bus_live:
            hot, cold = cell_c > thermal.max_c + TEMPERATURE_K, cell_c < thermal.min_c - TEMPERATURE_K
            self._rule("cells hot", hot and warming > 0 and plant.setpoints["cooling_kw"] < thermal.cooling_max_kw)
            self._rule("cells cold", cold and warming < 0 and now["cooling_kw"] > 0)

    def _judge_engines(self, now: Mapping[str, float]) -> None:
        plant, now_s = self._plant, self._island.clock.elapsed_s
        can_trim = all(self._island.answers(f"{pv.name}-inverter") for pv in self._site.pv)
        for genset in self._site.genset:
            name, asked = genset.name, bool(plant.setpoints[genset.series("on")])
            if now[genset.series("on")] or self._is_sound(genset):
                self._vain_starts[name] = 0
            elif asked and not self._asked[name]:
                self._vain_starts[name] += 1
                retries = self._vain_starts[name] - genset.start_attempts
                rest_s = min(FIRST_RETRY_S * 2 ** min(retries - 1, 16), 60 * genset.lockout_retry_minutes)
                self._rule("too many starts", retries > 0 and now_s - self._asked_s[name] < rest_s)
                self._asked_s[name] = now_s
            by_hand = plant.faults.genset[name].by_hand is not None
            self._rule(
                "panel not in auto",
                self._lasted_s(f"{name} by hand", by_hand) > ALARM_WITHIN_S and asked != self._asked[name],
            )
            self._asked[name] = asked
            backwards = can_trim and now[genset.series("kw")] < -REVERSE_SHARE * genset.rated_kw
            self._rule("reverse power", self._lasted_s(f"{name} backwards", backwards) > LONGEST_REVERSE_S)

    def _judge_feeders(self, now: Mapping[str, float]) -> None:
        """A feeder can be carried if sound sources have had firm power for it, and for all dearer ones, for a while."""
        island, battery = self._island, self._site.storage
        supply_kw = self._genset_kw()
        usable = now[battery.series("soc")] > battery.soc_min + RECOVERED_ABOVE_SOC_MIN
        if usable and not self._plant.inverter.heat_alarm:
            supply_kw += now[battery.series("discharge_max_kw")]
        for pv in self._site.pv:
            if supply_kw and island.answers(f"{pv.name}-inverter"):  # PV alone forms no bus
                supply_kw += (1 - self._site.spinning_reserve.pv) * now[pv.series("available_kw")]
        can_switch = all(island.answers(f"{load.name}-relay") for load in self._site.load)
        opened = {one.setpoint for one in island.service.operator.overrides() if one.value == 0}
        wanted_kw, hours = self._auxiliary_kw(), island.clock.step_s / 3600
        settled = island.clock.elapsed_s - self._mishaps.changed_s > SETTLED_S
        settled &= island.clock.elapsed_s - self._dark_s > BLACK_START_S
        for load in sorted(self._site.load, key=lambda load: -load.lost_load_cost_per_kwh):
            wanted_kw += self._pickup_kw(load)
            self.demand_kwh += self._demand_kw(load) * hours
            fits = can_switch and supply_kw >= HEADROOM * wanted_kw and load.series("on") not in opened
            fits_for_s = self._lasted_s(f"{load.name} fits", fits)
            shed = fits_for_s > SETTLED_S and settled and not now[load.series("on")]
            if now[load.series("on")] and (self._plant.bus_live or self._last_live):
                self._last_drawn_kw[load.name] = self._pickup_kw(load)
            as_last_seen_kw = wanted_kw - self._pickup_kw(load) + self._last_drawn_kw[load.name]
            if shed and supply_kw < HEADROOM * as_last_seen_kw and fits_for_s <= UNTRIED_S + SETTLED_S:
                self.untried_kwh += now[load.series("shed_kw")] * hours
                continue
            self._rule(f"{load.name} was shed, and could have been carried", shed)
            self.avoidable_kwh += now[load.series("shed_kw")] * hours if shed else 0.0

    def _demand_kw(self, load: Load) -> float:
        return self._island.conditions[load.series("kw")]

    def _pickup_kw(self, load: Load) -> float:
        return self._demand_kw(load) * self._plant.pickup_factor(load.name)

    def _auxiliary_kw(self) -> float:
        thermal = self._site.storage.thermal
        return max(thermal.cooling_max_kw, thermal.heating_max_kw) if thermal else 0.0

    def _is_sound(self, genset: Genset) -> bool:
        """It starts when it is asked to, though it may be weak."""
        return replace(self._plant.faults.genset[genset.name], weakened_to=None) == GensetFaults()

    def _genset_kw(self) -> float:
        """What the gensets can give that are sound and can be reached, or that someone runs by hand."""
        by_switch: dict[str, float] = {}
        held: dict[str, float] = {}  # switches that a genset which gridhelm cannot stop has taken
        for genset in self._site.genset:
            engine, switch = (
                self._plant.gensets[genset.name],
                self._plant.gensets[genset.name].changeover or genset.name,
            )
            power_kw = genset.rated_kw * self._mishaps.proven_share(genset.name)
            by_hand = self._plant.faults.genset[genset.name].by_hand
            reachable = self._island.answers(f"{genset.name}-panel")
            if engine.selected and (by_hand or not reachable):
                held[switch] = power_kw if reachable else 0.0
            elif reachable and self._is_sound(genset):
                by_switch[switch] = max(by_switch.get(switch, 0.0), power_kw)
        return sum((by_switch | held).values())
