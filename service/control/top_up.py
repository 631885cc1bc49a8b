"""The gensets' part in a full charge. On a grid, the grid has that part; see `residual.py`."""

from collections.abc import Mapping

from optimizer.assets.chemistry import LEAST_BULK_C_RATE
from service.control.causes import Cause
from service.control.cycle import Cycle
from service.control.gensets import NEGLIGIBLE_KW, Engine
from service.control.signals import Setpoint

RAISED = frozenset({Cause.PLAN, Cause.SOC_RESERVE, Cause.FALLBACK, Cause.NO_ROOM})  # the wishes that a top-up outranks


def with_top_up(cycle: Cycle, wishes: dict[str, Setpoint], engines: Mapping[str, Engine]) -> dict[str, Setpoint]:
    """The wishes, raised to all that the battery may take. No more gensets run than a slow charge needs."""
    request = cycle.snapshot.full_charge
    if not request.tops_up or cycle.supplies.on_grid or cycle.residual_kw is None:
        return wishes
    slow_kw, raised = LEAST_BULK_C_RATE * cycle.system.storage.full_kwh, dict(wishes)
    left_kw, capacity_kw = cycle.residual_kw - cycle.least.value, 0.0
    running = {name for name, engine in engines.items() if engine.on}
    order = sorted(cycle.gensets, key=lambda g: (g.name not in running, g in cycle.quiet, g.full_load_cost_per_kwh))
    for genset in order:
        wish = wishes[genset.name]
        # One that runs is kept for longer, so that a load near the limit does not start and stop it.
        wanted_kw = cycle.residual_kw + (2 if genset.name in running else 1) * slow_kw
        needed = capacity_kw < wanted_kw if capacity_kw else not cycle.unmanaged_kw
        if needed and wish.cause in RAISED and (request.urgent or genset not in cycle.quiet):
            power_kw = min(max(left_kw, genset.min_kw, 2 * NEGLIGIBLE_KW), genset.rated_kw)
            raised[genset.name] = wish = Setpoint(max(power_kw, wish.value), Cause.FULL_CHARGE)
        if wish.value > 0:
            left_kw, capacity_kw = left_kw - wish.value, capacity_kw + genset.rated_kw
    return raised
