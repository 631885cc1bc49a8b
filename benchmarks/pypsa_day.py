"""The deterministic day-plan in PyPSA: PV, a battery, lost load and one genset."""

import importlib
import logging
import warnings
from typing import Any

from optimizer.forecast.outlook import Outlook
from optimizer.system import System

MIP_GAP = 0.01  # our planner proves no optimum either, so HiGHS may stop as soon as it is this near


def plan_cost(system: System, outlook: Outlook, gap: float = MIP_GAP) -> float:
    """Build and solve, by PyPSA's fastest route: straight into HiGHS, with no file between."""
    pypsa = importlib.import_module("pypsa")  # only the `bench` extra installs it
    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    (load,), (pv,), (genset,), battery = system.load, system.pv, system.genset, system.storage
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        network = pypsa.Network()
        network.set_snapshots(range(system.planning.steps))
        network.snapshot_weightings = network.snapshot_weightings * system.planning.step_h
        network.add("Bus", "bus")
        network.add("Load", "load", bus="bus", p_set=outlook.mean[load.series("kw")])
        network.add(
            "Generator", "pv", bus="bus", p_nom=pv.rated_kw, p_max_pu=outlook.mean[pv.series("kw")] / pv.rated_kw
        )
        peak_kw = outlook.mean[load.series("kw")].max()
        network.add("Generator", "shed", bus="bus", p_nom=peak_kw, marginal_cost=load.lost_load_cost_per_kwh)
        network.add(
            "Generator",
            "genset",
            bus="bus",
            p_nom=genset.rated_kw,
            committable=genset.needs_commitment,
            p_min_pu=genset.min_load,
            marginal_cost=genset.marginal_cost_per_kwh,
            stand_by_cost=genset.idle_cost_per_hour,
            start_up_cost=genset.start_cost,
            up_time_before=0,
        )
        network.add(
            "StorageUnit",
            "battery",
            bus="bus",
            p_nom=battery.discharge_max_kw,
            p_min_pu=-battery.charge_max_kw / battery.discharge_max_kw,
            max_hours=(battery.soc_max - battery.soc_min) * battery.full_kwh / battery.discharge_max_kw,
            state_of_charge_initial=(battery.initial_soc - battery.soc_min) * battery.full_kwh,
            efficiency_store=battery.charge_efficiency,
            efficiency_dispatch=battery.discharge_efficiency,
            marginal_cost=battery.discharge_cost_per_kwh,
        )

        def end_charged(network: Any, _: object) -> None:
            if battery.final_soc_min is not None:
                last = network.model["StorageUnit-state_of_charge"].isel(snapshot=-1)
                network.model.add_constraints(last >= (battery.final_soc_min - battery.soc_min) * battery.full_kwh)

        _, condition = network.optimize(
            extra_functionality=end_charged,
            solver_name="highs",
            io_api="direct",
            include_objective_constant=False,
            log_to_console=False,
            solver_options={"threads": 1, "mip_rel_gap": gap, "output_flag": False},
        )
    if condition != "optimal":
        raise RuntimeError(f"PyPSA found no plan for {outlook.start:%F}: {condition}")
    return float(network.objective)
