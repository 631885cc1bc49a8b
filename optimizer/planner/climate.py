"""The cooling and the heater of the battery's enclosure, in the linear program."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from optimizer.arrays import Floats, Indices, Singles
from optimizer.assets import Thermal
from optimizer.chance.kernel import CELL, ENCLOSURE
from optimizer.chance.model import BatteryModel
from optimizer.planner.problem import MISSED_MARGIN, TIE_BREAK, Draft, Problem
from optimizer.planner.two_way import NEGLIGIBLE_KW
from optimizer.program import Program

Powers = TypeVar("Powers", Floats, Singles)


class Temperatures:
    """Columns for the cells and the enclosure after each step, and the rows that carry them from step to step."""

    def __init__(self, program: Program, model: BatteryModel, sources: Sequence[tuple[Indices, ArrayLike]]) -> None:
        """Each source has a column for each step, and the kelvins that a unit of it adds to the two in that step."""
        self._program, self._model, pack = program, model, model.pack
        self.columns = {state: program.columns(model.steps, -np.inf) for state in (CELL, ENCLOSURE)}
        self._rows = [program.rows(model.steps) for _ in self.columns]
        for node, (rows, own) in enumerate(zip(self._rows, self.columns.values(), strict=True)):
            program.add(rows, own, 1)
            program.basis.expect(rows, own)
            program.add(rows[1:], self.columns[CELL][:-1], -float(pack.from_cell[node]))
            program.add(rows[1:], self.columns[ENCLOSURE][:-1], -float(pack.from_enclosure[node]))
            for columns, gains in sources:
                program.add(rows, columns, -np.asarray(gains, float)[node])

    def set_heat(self, heat_kw: Floats) -> None:
        """The cells' own heat, as far as it is no source."""
        model, pack = self._model, self._model.pack
        for node, rows in enumerate(self._rows):
            side = pack.from_heat[node] * heat_kw + pack.from_ambient[node] * model.ambient_c
            side[0] += pack.from_cell[node] * model.start[CELL] + pack.from_enclosure[node] * model.start[ENCLOSURE]
            self._program.set_sides(rows, side, side)


class Climate:
    """To the battery's model the two are one control: the cooling's power, which is negative while the heater runs.

    A unit that has no lever follows its own thermostat. That is taken to offset what the enclosure would gain from the
    ambient air, or lose to it, in the middle of the cells' band. The other unit never works against it.
    An operator's override takes the place of that thermostat.
    """

    def __init__(self, problem: Problem, thermal: Thermal, ambient_c: Floats) -> None:
        self._problem, self._heating_per_kw = problem, thermal.cooling_cop / thermal.heating_cop
        self._least_kw, self._most_kw = -thermal.heating_max_kw / self._heating_per_kw, thermal.cooling_max_kw
        leak_kw = (ambient_c - (thermal.min_c + thermal.max_c) / 2) * thermal.enclosure_conductance_w_per_k / 1000
        self.usual_kw: Floats = np.clip(leak_kw / thermal.cooling_cop, self._least_kw, self._most_kw)
        self._cools, self._heats = (bool(problem.state.get(f"{one}_controllable", 1)) for one in ("cooling", "heating"))
        self._thermostat_runs = np.where(self.usual_kw > 0, not self._cools, (self.usual_kw < 0) & (not self._heats))
        self._overridden = np.full(problem.steps, False)
        for name, share in (("heating_kw", -1 / self._heating_per_kw), ("cooling_kw", 1.0)):
            if held := problem.override(name):
                self.usual_kw = np.where(held.steps, share * held.value, self.usual_kw)
                self._overridden |= held.steps
        self._thermostat_runs |= self._overridden

        self._units = {"cooling_kw": self._add_unit(self._cools, thermal.cooling_max_kw, self.usual_kw > 0)}
        # The columns, each with the cooling that one of its kilowatts counts for.
        self.terms = [(self._units["cooling_kw"], 1.0)]
        if thermal.heating_max_kw:
            self._units["heating_kw"] = self._add_unit(self._heats, thermal.heating_max_kw, self.usual_kw < 0)
            self.terms.append((self._units["heating_kw"], -1 / self._heating_per_kw))
        self.can_heat = bool(thermal.heating_max_kw) and self._heats
        self.worst_cop = min(thermal.cooling_cop, thermal.heating_cop if thermal.heating_max_kw else np.inf)

    def _add_unit(self, has_lever: bool, rated_kw: float, usually_runs: np.ndarray) -> Indices:
        problem = self._problem
        planned = has_lever & ~self._overridden
        # Otherwise it runs whatever the plan would like, unless there is no power for it.
        unplanned_kw = np.where(usually_runs, self.drawn_kw(self.usual_kw), 0.0)
        most_kw = np.where(planned, np.where(self._thermostat_runs, 0.0, rated_kw), unplanned_kw)
        price = np.where(planned, 3 * TIE_BREAK, -2 * MISSED_MARGIN * problem.steps)
        return problem.power(problem.system.storage, -1, most_kw, steering=price * problem.price_per_kwh)

    def planned_kw(self, solution: Floats) -> Floats:
        """The control."""
        return np.asarray(np.sum([share * solution[columns] for columns, share in self.terms], axis=0))

    def drawn_kw(self, control_kw: Powers) -> Powers:
        """What the units take from the bus under this control."""
        return np.maximum(control_kw, -self._heating_per_kw * control_kw) if self._least_kw else control_kw

    def reach_kw(self, control_kw: Floats) -> tuple[Floats, Floats]:
        """The least and the most that the controller can make of a planned control."""
        return (
            np.where(self._thermostat_runs, control_kw, self._least_kw if self._heats else 0.0),
            np.where(self._thermostat_runs, control_kw, self._most_kw if self._cools else 0.0),
        )

    def utmost_kw(self) -> Floats:
        """The most cooling that hot cells get. A unit's own thermostat gives its all too."""
        return np.where(self._overridden, np.maximum(self.usual_kw, 0.0), self._most_kw)

    def review(self, solution: Floats, draft: Draft) -> None:
        """A linear program would run both units to burn a surplus. Where it does, the weaker of them is ruled out."""
        for name, columns in self._units.items():
            draft.add(name, solution[columns])
        if len(self._units) > 1:
            cooling, heating = self._units.values()
            if (both := np.minimum(solution[cooling], solution[heating]) > NEGLIGIBLE_KW).any():
                weaker = np.where(self.planned_kw(solution) > 0, heating, cooling)
                self._problem.program.set_bounds(weaker[both], 0, 0)
                draft.settled = False
