"""What the solver would let pass in silence."""

import math

import pytest

from optimizer.program import PlanningError, Program


def at_least_two():
    program = Program()
    column, row = program.columns(1, cost=3), program.rows(1, 2, math.inf)
    program.add(row, column, 1)
    assert program.solve().tolist() == [2]
    return program, column, row


@pytest.mark.parametrize(
    "spoil",
    [
        lambda program, column, row: program.set_cost(column, math.nan),
        lambda program, column, row: program.set_bounds(column, math.nan, 5),
        lambda program, column, row: program.set_sides(row, math.nan, 5),
        lambda program, column, row: program.add(program.rows(1), column, math.nan),
    ],
    ids=["cost", "bound", "side", "entry"],
)
def test_a_number_that_is_unknown_is_refused(spoil):
    program, column, row = at_least_two()
    spoil(program, column, row)
    with pytest.raises(PlanningError, match="not a number"):
        program.solve()


def test_a_row_without_entries_counts():
    program, _, _ = at_least_two()
    program.rows(1, 1, 1)
    with pytest.raises(PlanningError, match="Infeasible"):
        program.solve()


def test_prices_are_those_of_the_last_solution_whatever_has_changed_since():
    program, column, _ = at_least_two()
    program.set_cost(column, 7)
    assert program.marginals().tolist() == [3]
