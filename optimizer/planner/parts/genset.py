import math
from dataclasses import replace

import numpy as np

from optimizer.arrays import Floats
from optimizer.assets import Genset
from optimizer.commitment.task import Unit
from optimizer.planner.problem import MISSED_MARGIN, TIE_BREAK, Draft, Part, Problem

# Running in quiet hours steers the plan like this many times the cost of full load: it is done only for the lights.
QUIET_PRICE = 10.0
IDLING = 0.001  # of the rating, for a genset with no minimum load: a setpoint of zero would stop it


class GensetPart(Part):
    """Until it is given a schedule, it runs at any power up to its rating."""

    def __init__(self, problem: Problem, genset: Genset) -> None:
        self._problem, self.genset = problem, genset
        zone, start, step = problem.system.site.zone, problem.outlook.start, problem.system.planning.step
        starts = (start + index * step for index in range(problem.steps)) if genset.quiet_hours else ()
        quiet = np.array([genset.is_quiet(time.astimezone(zone), step) for time in starts] or [False] * problem.steps)
        self.quiet = quiet
        self.unit = Unit(
            genset,
            on=bool(problem.state.get(genset.series("on"), 0)),
            held_minutes=problem.state.get(genset.series("held_minutes"), math.inf),
            hourly_cost=genset.idle_cost_per_hour
            + quiet * QUIET_PRICE * genset.full_load_cost_per_kwh * genset.rated_kw,
        )
        # Other things being equal, burn late: the need may not come.
        cost = genset.marginal_cost_per_kwh
        steering = cost * (quiet * QUIET_PRICE + TIE_BREAK * np.linspace(1, 0, problem.steps))
        self.power = problem.power(genset, 1, genset.rated_kw * (genset in problem.gensets), cost, steering)
        self._dumped = problem.power(genset, -1, 0, steering=problem.price_per_kwh)
        self.on: Floats | None = None

    def must_run(self, steps: np.ndarray) -> None:
        """Have commitment run it in these steps, as far as its timers allow."""
        worth = MISSED_MARGIN * self._problem.penalty_per_kwh * self.genset.rated_kw
        self.unit = replace(self.unit, hourly_cost=self.unit.hourly_cost - worth * steps)

    def follow(self, on: Floats) -> None:
        program, genset = self._problem.program, self.genset
        program.set_bounds(self.power, max(genset.min_kw, IDLING * genset.rated_kw) * on, genset.rated_kw * on)
        program.set_bounds(self._dumped, 0, genset.rated_kw * on)  # its minimum load can exceed all demand
        self.on = on

    def review(self, solution: Floats, draft: Draft) -> None:
        genset, power_kw = self.genset, solution[self.power]
        on = (power_kw > 1e-6).astype(float) if self.on is None else self.on
        draft.add(genset.series("kw"), power_kw)
        draft.add(genset.series("on"), on)
        draft.add("curtailed_kw", solution[self._dumped])
        running = genset.marginal_cost_per_kwh * power_kw.sum() + genset.idle_cost_per_hour * on.sum()
        draft.cost += self._problem.step_h * running + genset.start_cost * (np.diff(on, prepend=self.unit.on) > 0).sum()
