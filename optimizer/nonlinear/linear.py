"""The planner's linear program as plain arrays, and where the battery is in it."""

from dataclasses import dataclass

import numpy as np

from optimizer.arrays import Floats, Indices
from optimizer.nonlinear.envelopes import Lines
from optimizer.program import Arrays, Program

# A solver's dust, as a share of the battery's rating.
DUST = 1e-5


@dataclass(frozen=True)
class Place:
    """The battery's columns, and the rows that stand in for its physics."""

    start_kwh: float
    take: Indices
    give: Indices
    spared: Indices  # standby power that is not drawn, as an empty battery's inverter sleeps
    energy: Indices
    carrying: Indices  # the rows that carry the energy from step to step
    limiting: Indices  # the rows that limit the power by the energy

    def limit(self, program: Program, flow: Indices, lines: Lines) -> None:
        """Rows that keep `flow` under the lines, at the energy with which each step begins."""
        sides = np.repeat(lines.intercepts[:, None], len(flow), axis=1)
        sides[:, 0] = max(lines(np.array([self.start_kwh]))[0], 0.0)
        rows = program.rows(sides.size, -np.inf, sides.ravel()).reshape(sides.shape)
        program.add(rows, flow, 1)
        program.add(rows[:, 1:], self.energy[:-1], -lines.slopes[:, None])

    def released(self, arrays: Arrays) -> Program:
        """A copy of the program in which nothing ties the battery's energy to its power."""
        program = Program.of(arrays)
        program.set_sides(np.append(self.carrying, self.limiting), -np.inf, np.inf)
        return program

    def around(self, arrays: Arrays, point: Floats) -> Floats:
        """The best vertex of the program with the battery as at `point`.

        The other assets then lie exactly on their bounds, which an interior-point solver's never do.
        """
        program, point = self.released(arrays), point.copy()
        dust_kw = DUST * arrays.bounds[1, np.append(self.take, self.give)].max()
        for columns in (self.take, self.give, self.spared):
            point[columns] = values = np.where(point[columns] > dust_kw, point[columns], 0.0)
            near = values + dust_kw * np.array([[-1], [1]]) * (values > 0)
            program.set_bounds(columns, *np.clip(near, *arrays.bounds[:, columns]))
        sides = arrays.matrix[self.carrying] @ point
        program.set_sides(self.carrying, sides, sides)
        return program.solve()
