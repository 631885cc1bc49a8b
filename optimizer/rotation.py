"""Alike gensets take turns, so that they share their run hours."""

from collections.abc import Collection, Mapping, Sequence

from optimizer.assets import Genset
from optimizer.plan import State


def in_turn(gensets: Sequence[Genset], running: Collection[str], run_hours: Mapping[str, float]) -> list[Genset]:
    """The gensets, with alike ones changing places: those that run come first, and then those with the fewest hours.

    Of gensets that cost the same, the planner and the controller take the first. So the hours decide which one starts
    and which one stops, and never put one in the place of another that runs.
    """
    queue = sorted(gensets, key=lambda genset: (genset.name not in running, run_hours[genset.name]))
    return [queue.pop([other.likeness for other in queue].index(genset.likeness)) for genset in gensets]


def in_turn_by_state(gensets: Sequence[Genset], state: State) -> list[Genset] | None:
    """`in_turn` by each `<genset>_on` and `<genset>_run_hours`; None unless the state has the hours of all."""
    if not all(genset.series("run_hours") in state for genset in gensets):
        return None
    running = [genset.name for genset in gensets if state.get(genset.series("on"))]
    return in_turn(gensets, running, {genset.name: state[genset.series("run_hours")] for genset in gensets})
