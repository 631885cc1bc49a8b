"""A sparse linear program that is built from arrays and re-solved warm."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from optimizer.arrays import Floats, Indices
from optimizer.basis import FirstBasis

# The problem is small and already tight, and it is re-solved warm, for which Devex pricing is the cheapest.
OPTIONS: dict[str, str | int] = {
    "presolve": "off",
    "threads": 1,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}

NO_ENTRIES = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0)
LOWER, UPPER, COST, STEERING, WEIGHT = range(5)  # what is kept of each column; a row has the first two


class PlanningError(RuntimeError):
    """The solver failed. No state or forecast should cause this, since every limit they can break is soft."""


def _extended(table: Floats, count: int, values: Sequence[ArrayLike]) -> tuple[Floats, Indices]:
    first = table.shape[1]
    longer = np.empty((len(table), first + count))
    longer[:, :first] = table
    for line, value in enumerate(values):
        longer[line, first:] = value
    return longer, np.arange(first, first + count, dtype=np.int32)


def _changed(before: Floats, now: Floats) -> Indices:
    return np.flatnonzero((before != now[:, : before.shape[1]]).any(axis=0)).astype(np.int32)


def _objective(columns: Floats) -> Floats:
    return np.asarray(columns[WEIGHT] * (columns[COST] + columns[STEERING]))


@dataclass(frozen=True)
class Arrays:
    """A program as it stands. `bounds` and `sides` have a lower row and an upper one."""

    cost: Floats
    bounds: Floats
    matrix: sparse.csr_array
    sides: Floats


class Program:
    """Add columns, rows and their entries; solve; then change bounds and costs, add cuts, and solve again.

    A column's `cost` is money. Its `steering` is a penalty or a tie-break, which the solver minds and prices leave out.
    """

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.silent()
        for option, value in OPTIONS.items():
            self._highs.setOptionValue(option, value)
        # Changes collect here, and reach the solver together when it next runs.
        self._columns, self._sides = np.empty((5, 0)), np.empty((2, 0))
        self._entries: list[tuple[Indices, Indices, Floats]] = []
        self._passed_columns, self._passed_sides = self._columns, self._sides
        self._marginals: Floats | None = None
        self.basis = FirstBasis()
        self._started = False

    @classmethod
    def of(cls, arrays: Arrays) -> Self:
        program, entries = cls(), arrays.matrix.tocoo()
        program.columns(len(arrays.cost), arrays.bounds[0], arrays.bounds[1], arrays.cost)
        program.rows(arrays.sides.shape[1], *arrays.sides)
        program.add(entries.row.astype(np.int32), entries.col.astype(np.int32), entries.data)
        return program

    def copy(self) -> Self:
        """Another program with all that has been added to this one, which must not have been solved yet."""
        other = type(self)()
        other._columns, other._sides, other._entries = self._columns.copy(), self._sides.copy(), self._entries.copy()
        other.basis = copy.deepcopy(self.basis)
        return other

    def arrays(self) -> Arrays:
        self._pass_changes()
        lp = self._highs.getLp()
        held = lp.a_matrix_
        layout = sparse.csc_array if held.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
        matrix = layout((held.value_, held.index_, held.start_), shape=(lp.num_row_, lp.num_col_)).tocsr()
        return Arrays(_objective(self._columns), self._columns[[LOWER, UPPER]], matrix, self._sides.copy())

    def columns(
        self, count: int, lower: ArrayLike = 0, upper: ArrayLike = np.inf, cost: ArrayLike = 0, steering: ArrayLike = 0
    ) -> Indices:
        self._columns, indices = _extended(self._columns, count, (lower, upper, cost, steering, 1))
        if not self._started:
            self.basis.column_groups.append(indices)
        return indices

    def rows(self, count: int, lower: ArrayLike = 0, upper: ArrayLike = 0) -> Indices:
        """New rows, which take entries until the next solve."""
        self._sides, indices = _extended(self._sides, count, (lower, upper))
        if not self._started:
            self.basis.row_groups.append(indices)
        return indices

    def add(self, rows: Indices, columns: Indices, values: ArrayLike) -> None:
        """Put entries into new rows. The three arguments broadcast against each other."""
        if np.shape(rows) != np.shape(columns):
            rows, columns = rows + 0 * columns, columns + 0 * rows
        self._entries.append((rows.ravel(), columns.ravel(), np.full(rows.shape, values, float).ravel()))

    def set_cost(self, columns: Indices, cost: ArrayLike = 0, steering: ArrayLike = 0) -> None:
        self._columns[COST][columns], self._columns[STEERING][columns] = cost, steering

    def weigh(self, columns: Indices, weight: float) -> None:
        """Multiply these columns' costs, those that are set later too."""
        self._columns[WEIGHT][columns] = weight

    def set_bounds(self, columns: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        self._columns[LOWER][columns], self._columns[UPPER][columns] = lower, upper

    def set_sides(self, rows: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        self._sides[LOWER][rows], self._sides[UPPER][rows] = lower, upper

    def solve(self) -> Floats:
        self._pass_changes()
        if not self._started and (basis := self.basis.for_highs()):
            self._highs.setBasis(basis)
        self._started = True
        self._highs.run()
        if not self.is_optimal():
            self._highs.clearSolver()  # a warm basis can be ill-conditioned where a cold start is not
            self._highs.run()
        if not self.is_optimal():
            status = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise PlanningError(f"the linear program ended as {status}")
        self._marginals = None
        return np.array(self._highs.getSolution().col_value, float)

    def basic(self) -> Indices:
        """The last solution's basis: for each row a column, or -1 less the number of a row that is slack."""
        basic: Indices = self._highs.getBasicVariables()[1]  # type: ignore[attr-defined]
        return basic

    def marginals(self) -> Floats:
        """By row, what a unit more on its side adds to the costs of the last solution: its dual, without steering."""
        if self._marginals is None:
            basic, solved = self.basic(), self._passed_columns
            costs = np.where(basic < 0, 0, (solved[COST] * solved[WEIGHT])[np.maximum(basic, 0)])
            status, duals = self._highs.getBasisTransposeSolve(costs)  # type: ignore[attr-defined]
            if status != highspy.HighsStatus.kOk:
                raise PlanningError("the solver has no basis to take prices from")
            self._marginals = np.array(duals)
        return self._marginals

    def objective(self) -> float:
        """Of the last solution, with the steering."""
        return self._highs.getObjectiveValue()

    def is_optimal(self) -> bool:
        """Whether the last run ended at an optimum, and not at a limit on its work."""
        return self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    def solve_mixed(
        self, integers: Indices, start: Floats, gap: float, deadline_s: float, options: Mapping[str, float | str] = {}
    ) -> Floats:
        """The best whole values of `integers` that are found by the deadline, from a feasible `start`."""
        self._pass_changes()
        self._highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
        usual: dict[str, float | str] = {"presolve": "on", "mip_rel_gap": gap, "time_limit": deadline_s}
        for option, value in {**usual, **options}.items():
            self._highs.setOptionValue(option, value)
        self._highs.setSolution(len(integers), integers, start)
        self._highs.run()
        solution = self._highs.getSolution()
        return np.array(solution.col_value)[integers] if solution.value_valid else start

    def _pass_changes(self) -> None:
        # HiGHS takes a cost or an entry that is NaN, and solves on without a change that it has refused.
        if any(np.isnan(values).any() for values in (self._columns, self._sides)):
            raise PlanningError("the problem has a cost or a limit that is not a number")
        if highspy.HighsStatus.kError in (*self._pass_columns(), *self._pass_rows()):
            raise PlanningError("the solver refused the problem's numbers")
        self._passed_columns, self._passed_sides, self._entries = self._columns.copy(), self._sides.copy(), []

    def _pass_columns(self) -> Iterator[highspy.HighsStatus]:
        if len(which := _changed(self._passed_columns, self._columns)):
            changed = self._columns[:, which]
            yield self._highs.changeColsCost(len(which), which, _objective(changed))
            yield self._highs.changeColsBounds(len(which), which, changed[LOWER], changed[UPPER])
        if (new := self._columns[:, self._passed_columns.shape[1] :]).size:
            yield self._highs.addCols(new.shape[1], _objective(new), new[LOWER], new[UPPER], 0, *NO_ENTRIES)

    def _pass_rows(self) -> Iterator[highspy.HighsStatus]:
        old, (lower, upper) = self._passed_sides.shape[1], self._sides
        if len(which := _changed(self._passed_sides, self._sides)):
            yield self._highs.changeRowsBounds(len(which), which, lower[which], upper[which])  # type: ignore[attr-defined]
        if self._entries or len(lower) > old:
            rows, columns, values = (np.concatenate(part) for part in zip(NO_ENTRIES, *self._entries, strict=True))
            if rows.min(initial=old) < old or np.isnan(values).any():
                raise PlanningError("the problem has an entry that is not a number, or in a row that was solved")
            order = np.argsort(rows, kind="stable")
            starts = np.searchsorted(rows[order], np.arange(old, len(lower))).astype(np.int32)
            entries = len(order), starts, columns[order], values[order]
            yield self._highs.addRows(len(starts), lower[old:], upper[old:], *entries)
