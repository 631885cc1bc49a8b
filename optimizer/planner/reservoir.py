"""What every storage has in the linear program: two flows, and the energy that they leave."""

import numpy as np

from optimizer.ageing.prices import Wearing
from optimizer.arrays import Floats
from optimizer.assets import Battery, Storage
from optimizer.plan import State
from optimizer.planner.band import OutsideBand
from optimizer.planner.inverter import SharedInverter
from optimizer.planner.problem import Draft, Problem
from optimizer.planner.two_way import TwoWay

# A BMS limit this near the end of the band that it guards comes from the SOC, and passes. Any other is taken to last.
PASSING_WITHIN_SOC, PASSING_H = 0.1, 1.0
# So does one of at least this share of the limit that a charge model has at the present SOC.
EXPLAINED = 0.9
# And one of at least this share of what its chemistry takes there, which is known only roughly.
LIKE_TAPER = 0.5
# How likely energy that is left at the end is to be needed. Otherwise it only displaces sun, which may be sold.
END_VALUE_SHARE = 0.6


class Reservoir:
    """`energy` has a column for the end of each step, and `rows` carry it from one step to the next.

    Beside DC-coupled PV, `flow` is the battery's equivalent power, and the `inverter` has a flow of its own.
    """

    def __init__(self, problem: Problem, storage: Storage, start_kwh: float, band_kwh: tuple[float, float]) -> None:
        """A storage that starts outside `band_kwh` may stay outside; see `OutsideBand`."""
        self.storage, self.start_kwh = storage, start_kwh
        self.wearing: list[Wearing] = []  # after each step, where ageing is priced
        program, steps, step_h = problem.program, problem.steps, problem.step_h
        self.charge_max_kw, self.discharge_max_kw = _power_limits(problem, storage)
        costs = storage.discharge_cost_per_kwh, storage.charge_cost_per_kwh
        shares_inverter = storage is problem.system.storage and bool(problem.system.dc_pv)
        self.flow = TwoWay(
            problem, None if shares_inverter else storage, (self.discharge_max_kw, self.charge_max_kw), costs
        )
        self.inverter = SharedInverter(problem, self.flow) if shares_inverter else None
        if held := problem.override(storage.series("kw")):
            self.flow.hold(held)

        self.floor_kwh, self.end_value = min(start_kwh, band_kwh[0]), _end_value(problem, storage)
        left = -self.end_value * (np.arange(steps) == steps - 1)
        self.energy = program.columns(steps, self.floor_kwh, max(start_kwh, band_kwh[1]), left)
        self._outside: OutsideBand | None = None
        if (edge_kwh := min(max(start_kwh, band_kwh[0]), band_kwh[1])) != start_kwh:
            outward = self.flow.take if start_kwh > edge_kwh else self.flow.give
            self._outside = OutsideBand(problem, self.energy, outward, start_kwh, edge_kwh, storage.full_kwh)
        carried = start_kwh * (np.arange(steps) == 0)
        self.rows = program.rows(steps, carried, carried)
        program.add(self.rows, self.energy, 1)
        program.add(self.rows[1:], self.energy[:-1], -1)
        program.add(self.rows, self.flow.take, -step_h * storage.charge_efficiency)
        program.add(self.rows, self.flow.give, step_h / storage.discharge_efficiency)
        program.basis.expect(self.rows, self.energy)
        if storage is problem.system.storage:
            balance, flow = problem.feeders.balances[storage.bus], (self.inverter or self).flow
            program.basis.expect(balance, np.where(problem.ac_net_kw > 0, flow.give, flow.take))
        if isinstance(storage, Battery) and storage.chemistry:
            kept, added_kwh = storage.taper_kwh(step_h, start_kwh)
            tapering = program.rows(steps, -np.inf, added_kwh + kept * carried)
            program.add(tapering, self.energy, 1)
            program.add(tapering[1:], self.energy[:-1], -kept)

    def power_kw(self, solution: Floats) -> Floats:
        """Its series `kw`, with which the site's powers balance."""
        if self.inverter is None:
            return self.flow.net_kw(solution)
        return self.inverter.flow.net_kw(solution) - self.inverter.pv_kw(solution)

    def spare_kw(self, solution: Floats) -> Floats:
        """How much more it could give to the AC bus."""
        spare_kw = self.discharge_max_kw - self.flow.net_kw(solution)
        if self.inverter is None:
            return spare_kw
        return np.asarray(np.minimum(spare_kw, self.inverter.give_max_kw - self.inverter.flow.net_kw(solution)))

    def review(self, solution: Floats, draft: Draft, suspect: np.ndarray | bool = False) -> None:
        """See `TwoWay.review`."""
        self.flow.review(solution, draft, suspect)
        if self._outside:
            self._outside.review(solution, draft)
        if self.inverter:
            self.inverter.flow.review(solution, draft, suspect)
        draft.add(self.storage.series("kw"), self.power_kw(solution))

    def as_limited(self) -> Storage:
        """The storage with the power limits that last."""
        limits = {"charge_max_kw": self.charge_max_kw[-1], "discharge_max_kw": self.discharge_max_kw[-1]}
        return self.storage.model_copy(update=limits)


def _power_limits(problem: Problem, storage: Storage) -> tuple[Floats, Floats]:
    soc = problem.state.get(storage.series("soc"), storage.initial_soc)
    soon = np.arange(problem.steps) * problem.step_h < PASSING_H
    available = problem.state.get(storage.series("available"), 1)

    take_kw = give_kw = np.inf
    if isinstance(storage, Battery) and storage.planned_as == "charge":
        take_kw, give_kw = storage.limits_kw(soc)

    def limit(quantity: str, rated_kw: float, explained: bool, own_kw: float) -> Floats:
        live_kw = min(max(problem.state.get(storage.series(quantity), rated_kw), 0.0), rated_kw)
        passes = explained or (EXPLAINED * own_kw <= live_kw and own_kw < rated_kw)
        return available * np.where(soon | (not passes), live_kw, rated_kw)

    # Cold cells limit the whole plan, unless it follows their temperature. Then the cold also explains a BMS's limit.
    share = _cold_share(storage, problem.state)
    follows_cells = isinstance(storage, Battery) and bool(storage.thermal and problem.outlook.covariance)
    nearly_full, nearly_empty = (gap <= PASSING_WITHIN_SOC for gap in (storage.soc_max - soc, soc - storage.soc_min))
    nearly_full |= _taper_explains(problem, storage, soc)
    charge_kw = limit("charge_max_kw", storage.charge_max_kw, nearly_full or (follows_cells and share < 1), take_kw)
    charge_kw = charge_kw if follows_cells else np.minimum(charge_kw, share * storage.charge_max_kw)
    discharge_kw = limit("discharge_max_kw", storage.discharge_max_kw, nearly_empty, give_kw)
    if held := problem.override(storage.series("charge_limit_kw")):
        charge_kw = np.minimum(charge_kw, held.cap())
    if held := problem.override(storage.series("kw")):
        charge_kw, discharge_kw = np.minimum(charge_kw, held.cap(-1)), np.minimum(discharge_kw, held.cap())
    return charge_kw, discharge_kw


def _taper_explains(problem: Problem, storage: Storage, soc: float) -> bool:
    """Whether a charge limit is about what the chemistry takes at this SOC. Lead-acid slows far below `soc_max`."""
    if not (isinstance(storage, Battery) and storage.chemistry):
        return False
    live_kw, tapered_kw = (
        problem.state.get(storage.series("charge_max_kw"), 0.0),
        storage.tapered_kw(soc, problem.step_h),
    )
    return tapered_kw < storage.charge_max_kw and live_kw >= LIKE_TAPER * tapered_kw


def _cold_share(storage: Storage, state: State) -> float:
    """Of the charging power, what the cells' temperature allows at the start. All of it, where that is unknown."""
    if not isinstance(storage, Battery):
        return 1.0
    if (cell_c := storage.coldest_c(state)) is None and storage.thermal:
        cell_c = storage.thermal.start_c
    return 1.0 if cell_c is None else storage.charge_share(cell_c)


def _end_value(problem: Problem, storage: Storage) -> float:
    """A share of what a stored kWh saves, and less than it costs to store. So plans neither drain nor hoard."""
    if storage.end_value_per_kwh is not None or storage.final_soc_min is not None:
        return storage.end_value_per_kwh or 0.0
    sources = [(genset.full_load_cost_per_kwh, genset.marginal_cost_per_kwh) for genset in problem.system.genset]
    if problem.system.grid and problem.system.grid.import_max_kw:
        sources.append((problem.prices["import_price"].max(), problem.prices["import_price"].min()))
    replaced, bought = np.min(sources or [(problem.price_per_kwh,) * 2], axis=0).tolist()
    saves = (replaced - storage.discharge_cost_per_kwh) * storage.discharge_efficiency
    costs = (bought + storage.charge_cost_per_kwh) / storage.charge_efficiency
    needed, sold = max(float(min(saves, costs)), 0.0), 0.0
    if problem.reacts and problem.system.grid and problem.system.grid.export_max_kw:
        sold = min(max(problem.prices["export_price"].min() / storage.charge_efficiency, 0.0), needed)
    return float(END_VALUE_SHARE * needed + (1 - END_VALUE_SHARE) * sold)
