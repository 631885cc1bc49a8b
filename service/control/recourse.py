"""The reactions that a plan with recourse counts on. optimizer/chance/recourse.py judges the plan by the same ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta

from optimizer.assets import Battery, Genset, Thermal
from optimizer.plan import COOLING_GUARD_K, Plan
from service.control.signals import Allowed, Setpoint, Snapshot

RESERVE = "plan: holding the battery's reserve"
NEGLIGIBLE_KW = 1e-3


@dataclass(frozen=True)
class Backup:
    """An unplanned start. It lasts a step, at the power that the plan found worth the start."""

    power_kw: float
    until_s: float


def has_recourse(battery: Battery, plan: Plan | None) -> bool:
    return plan is not None and battery.series("reserve_soc") in plan.series


def reserve_need_kw(battery: Battery, plan: Plan, snapshot: Snapshot, net_kw: float) -> float:
    """What the gensets must give for the battery to be on its reserve at the end of the look-ahead."""
    soc, curve = snapshot.values.get(battery.series("soc")), plan.series[battery.series("reserve_soc")]
    if soc is None:
        return 0.0
    # The curve's values are those at the end of each step.
    position = (snapshot.time + timedelta(seconds=snapshot.lookahead_s) - plan.start) / plan.step - 1
    index, share = divmod(min(max(position, 0.0), len(curve) - 1), 1)
    reserve = (1 - share) * curve[int(index)] + share * curve[min(int(index) + 1, len(curve) - 1)]
    # Within the first step, the battery has until the step's end to get there.
    seconds = snapshot.lookahead_s - min(position, 0.0) * plan.step.total_seconds() * (soc < reserve)
    spare_kw = (soc - reserve) * battery.full_kwh * 3600 / seconds
    spare_kw *= battery.discharge_efficiency if spare_kw > 0 else 1 / battery.charge_efficiency
    return net_kw - max(spare_kw, -battery.charge_max_kw)


def hold_reserve(
    gensets: Sequence[Genset], planned: Mapping[str, float], need_kw: float, backup: Backup | None, until_s: float
) -> tuple[dict[str, Setpoint], Backup | None]:
    """The planned powers, raised to `need_kw`: first on the gensets that run anyway, then on the cheapest."""
    wishes = {genset.name: Setpoint(planned[genset.series("kw")], "plan") for genset in gensets}
    running_kw = sum(genset.rated_kw for genset in gensets if wishes[genset.name].value > 0)
    if backup is None and need_kw > running_kw + NEGLIGIBLE_KW:
        backup = Backup(planned["backup_kw"], until_s)
    total_kw = max(need_kw, backup.power_kw if backup else 0.0)
    for genset in sorted(gensets, key=lambda genset: (wishes[genset.name].value == 0, genset.full_load_cost_per_kwh)):
        power_kw, lacking_kw = wishes[genset.name].value, total_kw - sum(wish.value for wish in wishes.values())
        if lacking_kw > NEGLIGIBLE_KW and power_kw < genset.rated_kw:
            wishes[genset.name] = Setpoint(min(power_kw + lacking_kw, genset.rated_kw), RESERVE)
    return wishes, backup


def guard_temperature(thermal: Thermal, cell_c: float) -> Allowed:
    """Near either limit the cooling leaves the plan, so that it is full or off by the time the limit is reached."""
    kw_per_k, allowed = thermal.cooling_max_kw / COOLING_GUARD_K, Allowed.between(0, thermal.cooling_max_kw, "plan")
    allowed = allowed.at_least(
        kw_per_k * (cell_c - thermal.max_c + COOLING_GUARD_K), "plan: the cells are getting warm"
    )
    return allowed.at_most(kw_per_k * (cell_c - thermal.min_c), "plan: the cells are getting cool")
