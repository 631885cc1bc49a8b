"""Where the simplex method starts. A good guess saves most of its pivots, and a bad one costs only time."""

import highspy
import numpy as np
from numpy.typing import NDArray

from optimizer.arrays import Indices

STATUSES = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic], object)


class FirstBasis:
    """Guessed row by row, or taken over step by step from a like program's solution."""

    def __init__(self) -> None:
        # As they were added to the program.
        self.column_groups: list[Indices] = []
        self.row_groups: list[Indices] = []
        self._pivots: list[tuple[Indices, Indices]] = []
        self._inherited: NDArray[np.bool_] | None = None

    def expect(self, rows: Indices, columns: Indices) -> None:
        """Say which column is likely to settle each row."""
        self._pivots.append((rows, columns))

    def by_step(self, basic: Indices, steps: int) -> NDArray[np.bool_]:
        """[series, step]: which of the columns and rows that come one to a step are among `Program.basic`."""
        return np.isin(self._stepwise(steps), basic, kind="table")

    def inherit(self, by_step: NDArray[np.bool_]) -> None:
        """It is ignored if the program turns out to have another shape."""
        self._inherited = by_step

    def _stepwise(self, steps: int) -> Indices:
        groups = (*self.column_groups, *(-1 - rows for rows in self.row_groups))
        return np.concatenate([group for group in groups if len(group) % steps == 0]).reshape(-1, steps)

    def for_highs(self) -> highspy.HighsBasis | None:
        if not self._pivots:
            return None
        columns, rows = (sum(map(len, groups)) for groups in (self.column_groups, self.row_groups))
        settled_by = -1 - np.arange(rows)
        for some, by in self._pivots:
            settled_by[some] = by
        basic = np.zeros(columns + rows, np.int8)  # the rows' numbers are negative, and so count from the end
        basic[settled_by] = 1
        basis = highspy.HighsBasis()
        basis.alien = False
        if (inherited := self._inherited) is not None:
            stepwise = self._stepwise(inherited.shape[1])
            if stepwise.shape == inherited.shape:
                basic[stepwise], basis.alien = inherited, True  # HiGHS mends one that is singular or of the wrong size
        basis.col_status = STATUSES[basic[:columns]].tolist()
        basis.row_status = STATUSES[basic[columns:][::-1]].tolist()
        return basis
