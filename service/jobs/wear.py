"""The batteries' wear in the last year, as a job on demand."""

from datetime import timedelta

from optimizer.ageing.wear import Wear, count_wear
from optimizer.history import History
from optimizer.system import System
from service.jobs.on_demand import Figure

QUANTITIES = ("soc", "cell_c")


def series_of(system: System) -> list[str]:
    return [battery.series(quantity) for battery in system.battery if battery.ageing for quantity in QUANTITIES]


WEAR = Figure(
    title="The wear",
    function=f"{__name__}:work_out",
    series=series_of,
    span=timedelta(days=365),  # so that every season counts once
    keep_s=900.0,
)


def work_out(system: System, history: History) -> dict[str, Wear | None]:
    found = {}
    for battery in system.battery:
        if battery.ageing:
            socs, cells_c = (history.series[battery.series(quantity)] for quantity in QUANTITIES)
            found[battery.name] = count_wear(battery.ageing, battery.full_kwh, system.planning.step_h, socs, cells_c)
    return found
