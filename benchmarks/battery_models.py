"""The reservoir model against the charge model, on the simulator's battery: bills, limits, and the SOC's error."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path

import numpy as np

from optimizer.arrays import Floats
from optimizer.forecast.outlook import Outlook
from optimizer.plan import Plan, State
from optimizer.planner.solve import make_plan
from optimizer.system import System
from service.backtest.bill import bill
from service.backtest.engine import Trace, simulate
from service.backtest.mpc import Planned
from service.backtest.period import Period, prepare, with_horizon
from service.files.hints import Hints, Timestamps
from service.files.series import Log, read_log
from service.site.load import load_site
from simulator.battery import SimulatedBattery
from simulator.plant import Plant

SITE = Path(__file__).parents[1] / "examples" / "peak-shaving" / "site.toml"
# As in Rosewater et al.: the load is known, the day ends where it began, and a kW of peak costs 50.
AS_IN_THE_PAPER = (
    "planning.step_minutes=15",
    "grid.demand_minutes=15",
    "grid.demand_charge_per_kw=50",
    "risk.method=none",
    "risk.recourse=false",
    "battery.final_soc_min=0.5",
)
MODELS = {"reservoir": ("battery.model=reservoir", "battery.capacity_std=0"), "charge": ("battery.capacity_std=0",)}
LOW_CAPACITIES = (0.94, 0.8)  # a weak specimen, and one at the usual end of a warranty
# Curves that the splines hold exactly, so that the integration's error is the only one.
SMOOTH = (
    "battery.cells.surface=[]",
    "battery.cells.ocv_polynomial=[3.3, 1.4, -1.5, 1.0]",
    "battery.cells.resistance_ohm=0.004",
    "battery.inverter.power_kw=[0, 40]",
    "battery.inverter.loss_kw=[0.08, 1.56]",
)
DAYS = ("2019-01-16", "2019-07-17")  # the third Wednesday of each half-year
CLOCK_CHANGES = ("2019-03-31", "2019-10-27")


def run(cases: Path) -> None:
    log = aargau(cases)
    for date in DAYS:
        print(f"  {date}: {idle_bill(day(log, date)):.2f} without a battery")
        for model, changes in MODELS.items():
            print(f"    {model}: {closed_loop(day(log, date, *changes))}")
        for share, counts in product(LOW_CAPACITIES, (False, True)):
            outcomes, soc = at_low_capacity(log, date, share, counts), "counted" if counts else "true"
            for model, outcome in zip(("charge", "risk-averse"), outcomes, strict=True):
                print(f"    {model} at {share:g} of the capacity, on the {soc} SOC: {outcome}")
    for date in CLOCK_CHANGES:
        period = day(log, date, *MODELS["charge"])
        print(f"  {date}, of {len(period)} steps: {closed_loop(period)}")

    for model, changes in MODELS.items():
        found = replay(*arbitrage(15, *changes))
        volts, amps = (f"{values.min():.3f} to {values.max():.3f}" for values in (found.cell_v, found.cell_a))
        print(f"  {model}: {volts} V, {amps} A; the SOC is off by {found.soc_error:.1e} at most")
    for name, changes in (("a table", ()), ("a polynomial", SMOOTH)):
        errors = (f"{replay(*swing(step, *changes)).soc_error:.1e} at {step} minutes" for step in (60, 30, 15))
        print(f"  The SOC's error, with the voltage as {name}: {', '.join(errors)}")


def aargau(cases: Path) -> Log:
    hints = Hints(column=["load_kw=Overall_Consumption_Calc_kW"], timestamps=Timestamps.END)
    return read_log(cases / "aargau" / "site-b.csv.gz", load_site(SITE, AS_IN_THE_PAPER), hints)


def day(log: Log, date: str, *changes: str) -> Period:
    site = load_site(SITE, [*AS_IN_THE_PAPER, *changes])
    start = datetime.fromisoformat(date).replace(tzinfo=site.site.zone)
    return prepare(site, log, start, start + timedelta(days=1))


def plan_certain(system: System, start: datetime, series: dict[str, Floats], state: State | None = None) -> Plan:
    known = dict(series)
    load_kw = known.pop("load_kw")
    outlook = Outlook(start, {"load_kw": load_kw}, {"load_kw": np.zeros((len(load_kw),) * 2)}, known=known)
    return make_plan(with_horizon(system, len(load_kw), system.planning.step_minutes), outlook, state)


class ToTheDaysEnd(Planned):
    """Plans the rest of the period before every interval, on the true load."""

    def __init__(self, period: Period, counts: bool) -> None:
        """It is told the true SOC, unless it `counts` the charge against the capacity that it believes in."""
        super().__init__(period.system)
        self._period, self._counts = period, counts
        self.made: list[Plan] = []

    def replan(self, plant: Plant, time: datetime) -> None:
        ahead = {name: values[len(self.made) :] for name, values in self._period.series.items()}
        state, first_soc = self.follower.start_state(plant, time), self.system.storage.initial_soc
        if self._counts:
            share = plant.battery.spec.full_kwh / self.system.as_planned().storage.full_kwh
            state["battery_soc"] = first_soc + share * (state["battery_soc"] - first_soc)
        self.plan = plan_certain(self.system, time, ahead, state)
        self.made.append(self.plan)


@dataclass(frozen=True)
class Outcome:
    first: Plan
    bill: float
    planned_saving: float

    @property
    def shortfall(self) -> float:
        return self.bill - self.first.cost

    def __str__(self) -> str:
        found = self.first.refinement
        bounds = f" ({found.lower_bound} to {found.upper_bound})" if found else ""
        shortfall = f"short by {self.shortfall:.2f}, {self.shortfall / self.planned_saving:.1%} of the planned saving"
        return f"planned {self.first.cost:.2f}{bounds}, achieved {self.bill:.2f}; {shortfall}"


def closed_loop(period: Period, counts: bool = False) -> Outcome:
    strategy = ToTheDaysEnd(period, counts)
    trace = simulate(period, strategy)
    if cause := strategy.fallback_cause:
        raise RuntimeError(cause)
    return Outcome(strategy.made[0], _total(trace), idle_bill(period) - strategy.made[0].cost)


def at_low_capacity(log: Log, date: str, share: float, counts: bool, *changes: str) -> list[Outcome]:
    """The charge model that expects the full capacity, and the one that takes `share` for three deviations down."""
    low = *changes, f"battery.simulated_capacity={share}"
    return [closed_loop(day(log, date, *low, f"battery.capacity_std={std}"), counts) for std in (0, (1 - share) / 3)]


def idle_bill(period: Period) -> float:
    return _total(Trace(period, period.series | {"grid_kw": period.series["load_kw"]}))


def _total(trace: Trace) -> float:
    grid = trace.period.system.grid
    return float(sum(part.sum() for part in bill(trace, grid).values())) if grid else 0.0


def _trade(step_minutes: int, hourly_prices: Sequence[float], *changes: str) -> tuple[System, Plan]:
    trading = f"planning.step_minutes={step_minutes}", "grid.demand_charge_per_kw=0", "grid.export_max_kw=100"
    site, prices = load_site(SITE, [*AS_IN_THE_PAPER, *trading, *changes]), np.repeat(hourly_prices, 60 // step_minutes)
    series = {"load_kw": 0 * prices, "import_price": prices, "export_price": prices}
    return site, plan_certain(site, datetime(2026, 3, 3, tzinfo=site.site.zone), series)


def arbitrage(step_minutes: int, *changes: str) -> tuple[System, Plan]:
    """Prices that pay for filling and emptying the battery as fast as it can."""
    return _trade(step_minutes, [0.05, 0.4, 0.9, 0.1, 0.05, 0.9, 0.4, 0.1], *changes)


def swing(step_minutes: int, *changes: str) -> tuple[System, Plan]:
    """One discharge at the inverter's rating, so that plans on any step have the same powers."""
    full = "battery.initial_soc=0.95", "battery.final_soc_min=0.1", "battery.discharge_max_kw=22"
    return _trade(step_minutes, [0.9, 0.9], *MODELS["charge"], *full, *changes)


@dataclass(frozen=True)
class Replay:
    cell_v: Floats
    cell_a: Floats
    soc_error: float


def replay(system: System, plan: Plan) -> Replay:
    """The plan's powers on the simulator's battery with no BMS, read at each step's first second and every minute."""
    battery, readings, errors = SimulatedBattery(system.storage, (0.0, 1.0)), [], []
    for power_kw, soc in zip(plan.series["battery_kw"], plan.series["battery_soc"], strict=True):
        for seconds in (1, 59, *[60] * (system.planning.step_minutes - 1)):
            battery.step(seconds, power_kw, 0.0, 25.0)
            readings.append((battery.cell_v, battery.cell_a))
        errors.append(abs(battery.soc - soc))
    cell_v, cell_a = np.array(readings).T
    return Replay(cell_v, cell_a, max(errors))
