"""Which parts of the history can be compared with a rule."""

from itertools import groupby

from optimizer.history import History, Values
from optimizer.system import System

NEARLY_FULL = 0.05  # below `soc_max`, where sun and wind begin to be held back
LEAST_ROWS = 3  # one for the state to start from, and the two that a backtest needs


def needed_series(system: System) -> list[str]:
    names = [asset.series("kw") for asset in system.assets]
    return names + [storage.series("soc") for storage in system.storages]


def stretches(system: System, history: History) -> list[History]:
    """The runs of steps with a full record. The first step of each gives only the state that the rest start from."""
    series = history.series | _renewables(system, history)
    needed = [series[name] for name in needed_series(system)]
    found = []
    for whole, group in groupby(range(len(history)), lambda row: all(values[row] is not None for values in needed)):
        if whole and len(rows := list(group)) >= LEAST_ROWS:
            part = {name: values[rows[0] : rows[-1] + 1] for name, values in series.items()}
            found.append(History(history.start + rows[0] * history.step, history.step, part))
    return found


def _renewables(system: System, history: History) -> dict[str, Values]:
    """What a source could have given while it was held back is often unknown. The rule then gets its whole rating.

    Leaving those steps out would drop the hours in which a plan pays for having filled the battery too early.
    """
    battery = system.storage
    full = [(soc or 0.0) >= battery.soc_max - NEARLY_FULL for soc in history.series[battery.series("soc")]]
    return {
        source.series("kw"): [
            source.rated_kw if value is None and held_back else value
            for value, held_back in zip(history.series[source.series("kw")], full, strict=True)
        ]
        for source in system.renewables
    }
