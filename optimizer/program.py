"""A sparse linear program that is built from arrays and re-solved warm."""

from dataclasses import dataclass
from typing import Self

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from optimizer.arrays import Floats, Indices

# The problem is small and already tight, and it is re-solved warm, for which Devex pricing is the cheapest.
OPTIONS: dict[str, str | int] = {
    "presolve": "off",
    "threads": 1,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}

STATUSES = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic], object)


class PlanningError(RuntimeError):
    """The solver failed. No state or forecast should cause this, since every limit they can break is soft."""


def _spread(values: ArrayLike, shape: int | tuple[int, ...]) -> Floats:
    return np.full(shape, values, float).ravel()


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
        self._sides = np.empty((2, 0))
        self._costs = np.empty(0)
        self._weights: dict[int, float] = {}
        self._marginals: Floats | None = None
        self._pivots: list[tuple[Indices, Indices]] | None = []  # until the first solve
        self._entries: list[tuple[Indices, Indices, Floats]] = []

    @classmethod
    def of(cls, arrays: Arrays) -> Self:
        program, entries = cls(), arrays.matrix.tocoo()
        program.columns(len(arrays.cost), arrays.bounds[0], arrays.bounds[1], arrays.cost)
        program.rows(arrays.sides.shape[1], *arrays.sides)
        program.add(entries.row.astype(np.int32), entries.col.astype(np.int32), entries.data)
        return program

    def arrays(self) -> Arrays:
        self._pass_rows()
        lp = self._highs.getLp()
        held = lp.a_matrix_
        layout = sparse.csc_array if held.format_ == highspy.MatrixFormat.kColwise else sparse.csr_array
        matrix = layout((held.value_, held.index_, held.start_), shape=(lp.num_row_, lp.num_col_)).tocsr()
        return Arrays(np.array(lp.col_cost_), np.array([lp.col_lower_, lp.col_upper_]), matrix, self._sides.copy())

    def columns(
        self, count: int, lower: ArrayLike = 0, upper: ArrayLike = np.inf, cost: ArrayLike = 0, steering: ArrayLike = 0
    ) -> Indices:
        first = self._highs.getNumCol()
        costs, lowers, uppers, empty = _spread(cost, count), _spread(lower, count), _spread(upper, count), np.empty(0)
        self._costs = np.append(self._costs, costs)
        costs += _spread(steering, count)
        self._highs.addCols(count, costs, lowers, uppers, 0, empty.astype(np.int32), empty.astype(np.int32), empty)
        return np.arange(first, first + count, dtype=np.int32)

    def rows(self, count: int, lower: ArrayLike = 0, upper: ArrayLike = 0) -> Indices:
        """New rows, which take entries until the next solve."""
        first = self._sides.shape[1]
        self._sides = np.hstack((self._sides, [_spread(lower, count), _spread(upper, count)]))
        return np.arange(first, first + count, dtype=np.int32)

    def add(self, rows: Indices, columns: Indices, values: ArrayLike) -> None:
        """Put entries into new rows. The three arguments broadcast against each other."""
        rows, columns = rows + 0 * columns, columns + 0 * rows
        self._entries.append((rows.ravel(), columns.ravel(), _spread(values, rows.shape)))

    def set_cost(self, columns: Indices, cost: ArrayLike = 0, steering: ArrayLike = 0) -> None:
        flat, shape = columns.ravel(), columns.shape
        weights = np.array([self._weights.get(column, 1.0) for column in flat.tolist()]) if self._weights else 1.0
        self._costs[flat] = weights * _spread(cost, shape)
        self._highs.changeColsCost(flat.size, flat, weights * _spread(np.add(cost, steering), shape))

    def weigh(self, columns: Indices, weight: float) -> None:
        """Multiply these columns' costs, those that are set later too. A column is weighed once."""
        ordered = np.unique(columns)
        self._weights |= dict.fromkeys(ordered.tolist(), weight)
        costs = self._costs[ordered]
        self.set_cost(ordered, costs, self._highs.getCols(len(ordered), ordered)[2] - costs)

    def set_bounds(self, columns: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        shape = columns.shape
        self._highs.changeColsBounds(columns.size, columns.ravel(), _spread(lower, shape), _spread(upper, shape))

    def set_sides(self, rows: Indices, lower: ArrayLike, upper: ArrayLike) -> None:
        self._sides[0, rows], self._sides[1, rows] = lower, upper

    def expect(self, rows: Indices, columns: Indices) -> None:
        """Say which column is likely to settle each row. The first solve starts from that basis."""
        if self._pivots is not None:
            self._pivots.append((rows, columns))

    def _set_first_basis(self, pivots: list[tuple[Indices, Indices]]) -> None:
        settled_by = np.full(self._sides.shape[1], -1)
        for rows, columns in pivots:
            settled_by[rows] = columns
        basic, basis = np.zeros(len(self._costs), int), highspy.HighsBasis()
        basic[settled_by[settled_by >= 0]] = 1
        basis.col_status, basis.row_status = STATUSES[basic].tolist(), STATUSES[1 * (settled_by < 0)].tolist()
        basis.alien = False
        self._highs.setBasis(basis)

    def solve(self) -> Floats:
        self._pass_rows()
        if self._pivots:
            self._set_first_basis(self._pivots)
        self._pivots = None
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()  # a warm basis can be ill-conditioned where a cold start is not
            self._highs.run()
        status = self._highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise PlanningError(f"the linear program ended as {self._highs.modelStatusToString(status)}")
        self._marginals = None
        return np.array(self._highs.getSolution().col_value)

    def marginals(self) -> Floats:
        """By row, what a unit more on its side adds to the costs of the last solution: its dual, without steering.

        The first call after a solve must come before any change to the program.
        """
        if self._marginals is None:
            _, basic = self._highs.getBasicVariables()  # type: ignore[attr-defined]
            costs = np.where(basic < 0, 0, self._costs[basic.clip(0)])  # a negative index is a row's slack
            status, duals = self._highs.getBasisTransposeSolve(costs)  # type: ignore[attr-defined]
            if status != highspy.HighsStatus.kOk:
                raise PlanningError("the solver has no basis to take prices from")
            self._marginals = np.array(duals)
        return self._marginals

    def solve_mixed(self, integers: Indices, start: Floats, gap: float, deadline_s: float) -> Floats:
        """The best whole values of `integers` that are found by the deadline, from a feasible `start`."""
        self._pass_rows()
        self._highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
        for option, value in (("presolve", "on"), ("mip_rel_gap", gap), ("time_limit", deadline_s)):
            self._highs.setOptionValue(option, value)
        self._highs.setSolution(len(integers), integers, start)
        self._highs.run()
        solution = self._highs.getSolution()
        return np.array(solution.col_value)[integers] if solution.value_valid else start

    def _pass_rows(self) -> None:
        old, (lower, upper) = self._highs.getNumRow(), self._sides
        rows = np.arange(old, dtype=np.int32)
        self._highs.changeRowsBounds(old, rows, lower[:old], upper[:old])  # type: ignore[attr-defined]
        if not self._entries:
            return
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(old, len(lower))).astype(np.int32)
        status = self._highs.addRows(
            len(starts), lower[old:], upper[old:], len(order), starts, columns[order], values[order]
        )
        if status == highspy.HighsStatus.kError or rows.min() < old:
            raise PlanningError("the solver refused the problem's rows")
        self._entries = []
