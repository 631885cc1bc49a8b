"""The scenario program with constraint removal; Ioli et al. (2017), eq. 16.

It has five variables and millions of rows, of which a handful bind. So rows are added only once they are broken.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from optimizer.arrays import Floats
from optimizer.program import PlanningError, Program

TIE_BREAK = 1e-4  # the paper's rho, on the profile's norm and on the peak power
TOLERANCE = 1e-6  # of `Task.scale_kw`
MOST_FEEDBACK = 2.0
DAYS_A_ROUND, MOST_ROUNDS = 4, 500


@dataclass(frozen=True)
class Task:
    """Profiles have a value for each minute. The battery's power is positive when charging, as in the paper.

    It is `base_kw + gamma * shape_kw`, plus theta 1 and 2 times the surplus of one and two minutes before.
    """

    usual_kw: Floats  # the mean of load less sun and wind
    base_kw: Floats
    shape_kw: Floats
    gamma_range: tuple[float, float]
    given_kw: Floats | None  # the grid operator's profile
    window_minutes: int
    power_range_kw: tuple[float, float]
    energy_range_kwh: tuple[float, float]  # from the day's start
    charge_efficiency: float
    discharge_efficiency: float

    @property
    def scale_kw(self) -> float:
        return float(np.abs([self.usual_kw, self.shape_kw]).max()) or 1.0


class Policy(NamedTuple):
    gamma: float
    theta_1: float
    theta_2: float
    tube_kw: float  # on each window's mean
    peak_kw: float  # of the battery


def _combined(terms: list[Floats], policy: Policy) -> Floats:
    """`terms . (1, gamma, theta 1, theta 2)`, by day and by minute or window."""
    fixed, shape, first, second = terms
    return policy.theta_1 * first + policy.theta_2 * second + (fixed + policy.gamma * shape)


def _of_day(terms: list[Floats], day: int) -> Floats:
    return np.array([term[day] if term.ndim == 2 else term for term in terms])


class _Limit(Protocol):
    def excess(self, policy: Policy) -> Floats:
        """By day and by minute or window. It is convex in the policy."""

    def row(self, policy: Policy, day: int, column: int) -> tuple[Floats, float]:
        """The entries and the upper bound of a tangent to one excess."""


class _Band:
    """The terms stay between `low` and `high`, each widened by `widening . (tube, peak)`."""

    def __init__(self, terms: list[Floats], low: float, high: float, widening: tuple[int, int] = (0, 0)) -> None:
        self._terms, self._middle, self._half = terms, (low + high) / 2, (high - low) / 2
        self._widening = np.array(widening)

    def excess(self, policy: Policy) -> Floats:
        room = self._half + self._widening @ policy[3:]
        return np.asarray(np.abs(_combined(self._terms, policy) - self._middle) - room)

    def row(self, policy: Policy, day: int, column: int) -> tuple[Floats, float]:
        fixed, *entries = _of_day(self._terms, day)[:, column]
        side = 1 if fixed + np.dot(entries, policy[:3]) > self._middle else -1
        return np.append(side * np.array(entries), -self._widening), self._half + side * (self._middle - fixed)


class _Energy:
    """The paper's eq. 14 bounds the losses by those of a whole day at peak power, which wastes a tenth of its battery.

    The stored energy is concave in the policy, so the floor can be exact. The ceiling counts every minute as charging.
    """

    def __init__(self, task: Task, power: list[Floats]) -> None:
        self._power, (self._low, self._high) = power, task.energy_range_kwh
        self._in_h, self._out_h = task.charge_efficiency / 60, 1 / task.discharge_efficiency / 60

    def excess(self, policy: Policy) -> Floats:
        power_kw = _combined(self._power, policy)
        most_kwh = self._in_h * power_kw
        least_kwh = np.minimum(most_kwh, self._out_h * power_kw)
        return np.asarray(np.maximum(most_kwh.cumsum(axis=1) - self._high, self._low - least_kwh.cumsum(axis=1)))

    def row(self, policy: Policy, day: int, column: int) -> tuple[Floats, float]:
        terms = _of_day(self._power, day)[:, : column + 1]
        power_kw = (1, *policy[:3]) @ terms
        hours = np.where(power_kw > 0, self._in_h, self._out_h)
        if self._in_h * power_kw.sum() - self._high > self._low - hours @ power_kw:
            (fixed, *entries), bound = self._in_h * terms.sum(axis=1), self._high
        else:
            (fixed, *entries), bound = -terms @ hours, -self._low
        return np.array([*entries, 0, 0]), bound - fixed


def _window_means(task: Task, power_kw: Floats) -> Floats:
    return np.asarray(power_kw.reshape(*power_kw.shape[:-1], -1, task.window_minutes).mean(axis=-1))


def _power_terms(task: Task, net_kw: Floats) -> list[Floats]:
    surplus_kw = task.usual_kw - net_kw
    return [task.base_kw, task.shape_kw, *(np.pad(surplus_kw[:, :-lag], ((0, 0), (lag, 0))) for lag in (1, 2))]


def charge_kw(task: Task, policy: Policy, net_kw: Floats) -> Floats:
    """The battery's power on each day, a row of `net_kw`."""
    return _combined(_power_terms(task, net_kw), policy)


def _limits(task: Task, net_kw: Floats) -> list[_Limit]:
    """The tube, the ratings, the peak, and the stored energy."""
    power = _power_terms(task, net_kw)
    if task.given_kw is None:
        departure = [net_kw - task.usual_kw, 0 * task.shape_kw, *power[2:]]
    else:
        departure = [net_kw + task.base_kw - task.given_kw, *power[1:]]
    return [
        _Band([_window_means(task, term) for term in departure], 0, 0, (1, 0)),
        _Band(power, *task.power_range_kw),
        _Band(power, 0, 0, (0, 1)),
        _Energy(task, power),
    ]


def bare_tube_kw(task: Task, net_kw: Floats, removed: int) -> float:
    """The tube without storage, with as many days removed."""
    nominal_kw = task.usual_kw if task.given_kw is None else task.given_kw
    return float(np.sort(np.abs(_window_means(task, net_kw - nominal_kw)).max(axis=1))[-1 - removed])


def solve(task: Task, net_kw: Floats, removed: int) -> Policy:
    """The narrowest tube that is found with so many days left out. Raises PlanningError if there is no policy.

    Of the days that hold the optimum, the one whose removal gains most goes first. The certificate counts only days
    that the result breaks, so a day that it no longer breaks comes back.
    """
    program, out = _ScenarioProgram(task, net_kw), np.zeros(len(net_kw), bool)
    best = program.solve(out)
    for _ in range(3 * removed):
        holding = np.flatnonzero(~out & (best.excess > -1))
        if out.sum() == removed or not holding.size:
            break
        # Identical days hold it together, and removing one of them gains nothing.
        candidates = holding[np.argsort(-best.excess[holding], kind="stable")][: 2 * len(Policy._fields)]
        trials = {day: program.solve(out | (np.arange(len(out)) == day)) for day in candidates}
        day = min(trials, key=lambda day: trials[day].cost)
        best, out[day] = trials[day], True
        out &= best.excess > 1
        if not out[day]:
            break
    return best.policy


class _Optimum(NamedTuple):
    policy: Policy
    cost: float
    excess: Floats  # each day's worst, in tolerances


class _ScenarioProgram:
    """Its columns are the policy and the profile's norm, with powers in units of `scale_kw`."""

    def __init__(self, task: Task, net_kw: Floats) -> None:
        self._task, self._limits, self._program = task, _limits(task, net_kw), Program()
        self._units = np.array([1, 1, 1, task.scale_kw, task.scale_kw, task.scale_kw])
        self._costs = np.array([0, 0, 0, task.window_minutes, TIE_BREAK, TIE_BREAK])
        lower = [task.gamma_range[0], -MOST_FEEDBACK, -MOST_FEEDBACK, 0, 0, 0]
        upper = [task.gamma_range[1], MOST_FEEDBACK, MOST_FEEDBACK, np.inf, np.inf, np.inf]
        self._columns = self._program.columns(6, lower, upper, self._costs)
        self._days: list[int] = []  # of each row; -1 for a tangent to the norm
        self._bounds: list[float] = []

    def solve(self, out: np.ndarray) -> _Optimum:
        bounds = np.where(np.append(out, False)[self._days], np.inf, self._bounds)
        self._program.set_sides(np.arange(len(bounds), dtype=np.int32), -np.inf, bounds)
        for _ in range(MOST_ROUNDS):
            solution = self._program.solve()
            *values, norm_kw = (solution * self._units).tolist()
            policy, rows = Policy(*values), len(self._days)
            if self._bound_norm(policy, norm_kw):
                continue
            excess = np.max([self._enforce(limit, policy, out) for limit in self._limits], axis=0)
            if len(self._days) == rows:
                return _Optimum(policy, float(self._costs @ solution), excess)
        raise PlanningError("the scenario program did not settle")

    def _enforce(self, limit: _Limit, policy: Policy, out: np.ndarray) -> Floats:
        """Add the worst row of the worst days. Returns each day's excess."""
        excess = limit.excess(policy)
        worst = excess.max(axis=1) / (TOLERANCE * self._task.scale_kw)
        broken = np.flatnonzero(~out & (worst > 1))
        for day in broken[np.argsort(-worst[broken])][:DAYS_A_ROUND].tolist():
            entries, bound = limit.row(policy, day, int(excess[day].argmax()))
            self._add(np.append(entries, 0), bound, day)
        return np.asarray(worst)

    def _bound_norm(self, policy: Policy, norm_kw: float) -> bool:
        """Add a tangent if `norm_kw` is too low. Where a profile is given, the norm is of the departure from it."""
        task = self._task
        profile_kw = task.usual_kw + task.base_kw + policy.gamma * task.shape_kw
        profile_kw = profile_kw if task.given_kw is None else profile_kw - task.given_kw
        true_kw = float(np.linalg.norm(profile_kw))
        if true_kw - norm_kw <= 10 * TOLERANCE * task.scale_kw:
            return False
        slope = float(profile_kw @ task.shape_kw) / true_kw
        self._add(np.array([slope, 0, 0, 0, 0, -1]), slope * policy.gamma - true_kw, -1)
        return True

    def _add(self, entries: Floats, bound: float, day: int) -> None:
        scale_kw = self._task.scale_kw
        row = self._program.rows(1, -np.inf, bound / scale_kw)
        self._program.add(row, self._columns, entries * self._units / scale_kw)
        self._days.append(day)
        self._bounds.append(bound / scale_kw)
