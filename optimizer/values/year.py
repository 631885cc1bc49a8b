"""Training: the site's cyclic year as a policy graph, and the rule that says when its cuts are good enough.

A stage is a day. The year has a node for each month and regime, and each day moves on to the next month with
the probability that gives it its length. So all days of a month share their cuts, and need far fewer in all.
"""

from collections.abc import Callable
from statistics import fmean

import numpy as np

from optimizer.ageing.prices import Wearing, wear_prices
from optimizer.arrays import Floats
from optimizer.history import History
from optimizer.storage_values import DAYS_A_YEAR, SEASONS, Progress, Regime, Season, StorageValues, fingerprint
from optimizer.system import System
from optimizer.values.plant import Blocks, Bus, add_plant, band_kwh
from optimizer.values.sddp import Graph, Node, Noise, Sddp
from optimizer.values.stage import Stage
from optimizer.values.weather import Climate, Day, TooLittleHistoryError, Weather, fit_weather

BLOCK_H = 4
# The future is discounted over this many times the days that full storages carry the load, within these limits.
FORESIGHT, FORESIGHT_DAYS = 10.0, (30.0, 730.0)
KEEPING = 1e-5  # a day's reward for a stored kWh: where the cuts are still flat, energy is kept and not wasted
EXPLORATION = 0.15
YEARS_AN_ITERATION = 2
# No policy costs less than the best, so the estimates of the last few make one upper bound, with less noise.
ESTIMATES = 3
GAP, MOST_ITERATIONS = 0.1, 24  # training stops at whichever comes first
# A month's cuts are those of its middle. Each fifth of it lies so far towards the month before or the one after.
LEANINGS = (-0.4, -0.2, 0.0, 0.2, 0.4)
CUTS_KEPT = 32  # for the planner, of each node


def train(system: System, history: History, report: Callable[[Progress], None] = lambda _: None) -> StorageValues:
    """It raises TooLittleHistoryError. The same input gives the same values."""
    year = Year(system, fit_weather(system, history))
    sddp, progress, converged = Sddp(year.graph, EXPLORATION), list[Progress](), False
    estimates: list[float] = []
    while not converged and len(progress) < MOST_ITERATIONS:
        for _ in range(YEARS_AN_ITERATION):
            sddp.iterate(DAYS_A_YEAR + SEASONS)
        lower, estimate = (bound * year.price for bound in sddp.bounds(DAYS_A_YEAR))
        estimates.append(estimate)
        upper = max(fmean(estimates[-ESTIMATES:]), lower)
        progress.append(
            Progress(
                iteration=len(progress) + 1,
                lower_bound=lower,
                upper_bound=upper,
                gap=(upper - lower) / max(abs(lower), abs(upper), year.small_cost),
                cuts=sum(len(future.planes) - 1 for future in sddp.futures.values()),
            )
        )
        report(progress[-1])
        converged = len(estimates) >= ESTIMATES and progress[-1].gap <= GAP
    weather = year.weather
    return StorageValues(
        plant=fingerprint(system),
        days=weather.days,
        note=weather.note,
        converged=converged,
        progress=progress,
        seasons=[year.season(index, leaning, sddp) for index in range(SEASONS) for leaning in LEANINGS],
    )


def train_or_explain(system: System, history: History) -> StorageValues | str:
    try:
        return train(system, history)
    except TooLittleHistoryError as error:
        return f"none yet, so plans end on fixed values: {error}"


class Year:
    """The state is each storage's energy, and the error of the day's load. Costs are in units of `price`."""

    def __init__(self, system: System, weather: Weather) -> None:
        self._system, self.weather = system, weather
        # Whatever the currency, this keeps the solver's numbers near the size of the energies.
        self.price = max(load.lost_load_cost_per_kwh for load in system.load) / 50
        daily_kwh = max(float(np.mean([climate.load_kw.sum() for climate in weather.seasons])), 1e-3)
        box = np.array([*map(band_kwh, system.storages), 2 * weather.load_deviation_kw * np.array([-1, 1])]).T
        stored_kwh = (box[1] - box[0])[:-1] @ [storage.discharge_efficiency for storage in system.storages]
        days = float(np.clip(FORESIGHT * stored_kwh / daily_kwh, *FORESIGHT_DAYS))
        self.small_cost = 0.1 * self.price * daily_kwh * days  # a gap is a share of this, where costs are near zero

        self._nodes = [self._season_nodes(climate) for climate in weather.seasons]
        moving_on = SEASONS / DAYS_A_YEAR
        for nodes, later in zip(self._nodes, [*self._nodes[1:], self._nodes[0]], strict=True):
            for node, successor, chances in zip(nodes, later, weather.transitions, strict=True):
                # A shortcut takes no day, so it comes that much more often than it would in place of one.
                shortcut = moving_on / (1 + moving_on)
                node.children = dict(zip(nodes, (1 - shortcut) * (1 - 1 / days) * chances, strict=True))
                node.shortcuts = {successor: shortcut}
        every = [node for nodes in self._nodes for node in nodes]
        root = Node(shortcuts=dict.fromkeys(every, 1 / len(every)))
        floor = -days * (self._most_daily_income() / self.price + KEEPING * box[1, :-1].sum())
        self.graph = Graph([root, *every], box.mean(axis=0), box, floor)

    def season(self, index: int, leaning: float, sddp: Sddp) -> Season:
        pairs = zip(self._nodes[index], self._nodes[(index + int(np.sign(leaning))) % SEASONS], strict=True)
        futures = [sddp.futures[node].blended(sddp.futures[neighbour], abs(leaning)) for node, neighbour in pairs]
        climate = self.weather.seasons[index]
        means_kw = [sum(day.probability * day.renewable_kw for day in days) for days in climate.regimes]
        return Season(
            series={name: values.tolist() for name, values in climate.series.items()},
            renewable_kw=climate.renewable_kw.tolist(),
            edges=(climate.edges_kw / max(climate.renewable_kw.mean(), 1e-9)).tolist(),
            regimes=[
                Regime(
                    next_renewable_kw=next_kw.tolist(),
                    cuts=(self.price * future.fewest(CUTS_KEPT)).tolist(),
                )
                for future, next_kw in zip(futures, self.weather.transitions @ np.array(means_kw), strict=True)
            ],
        )

    def _season_nodes(self, climate: Climate) -> list[Node]:
        return [
            Node(
                self._day(climate),
                [Noise(day.probability, self._noise(day)) for day in days],
            )
            for days in climate.regimes
        ]

    def _noise(self, day: Day) -> Floats:
        """By block, the power on the AC bus and then that on a DC bus; and last the load's surprise."""
        powers_kw = [day.renewable_kw - day.dc_pv_kw, day.dc_pv_kw] if self._system.dc_pv else [day.renewable_kw]
        return np.append([_by_block(power_kw) for power_kw in powers_kw], day.load_surprise_kw)

    def _day(self, climate: Climate) -> Stage:
        system, stage = self._system, Stage()
        series = {name: _by_block(values) for name, values in climate.series.items()}
        blocks = Blocks(np.full(24 // BLOCK_H, float(BLOCK_H)), np.array([1 / self.price]), series)
        bus = Bus(stage, blocks, _by_block(climate.load_kw), 0.0 if system.dc_pv else None)
        start = stage.columns(len(system.storages))
        wear = {name: Wearing(prices) for name, prices in wear_prices(system, {}).items()}
        end = add_plant(bus, system, system.genset, system.storages, start, wear)[0]
        stage.set_cost(end, -KEEPING)

        renewable = bus.power(1, 0, 0)[0]
        if bus.dc_balance is not None:
            stage.add(bus.dc_balance, dc_pv := bus.columns(0, 0), 1)
            renewable = np.append(renewable, dc_pv)
        yesterday, surprise, today = (stage.columns(1, -np.inf) for _ in range(3))
        stage.add(stage.rows(1), np.r_[today, yesterday, surprise], [1, -self.weather.load_memory, -1])
        stage.add(bus.balance, today, -1)
        stage.close(np.r_[start, yesterday], np.r_[renewable, surprise], np.r_[end, today])
        return stage

    def _most_daily_income(self) -> float:
        if not (grid := self._system.grid):
            return 0.0
        return max(
            float(np.sum(grid.export_max_kw * climate.series["export_price"].clip(min=0)))
            - float(np.sum(grid.import_max_kw * climate.series["import_price"].clip(max=0)))
            for climate in self.weather.seasons
        )


def _by_block(hourly: Floats) -> Floats:
    return np.asarray(hourly.reshape(-1, BLOCK_H).mean(axis=1))
