"""Warnings that name the false readings in a history."""

from dataclasses import replace
from datetime import timedelta
from zoneinfo import ZoneInfo

from optimizer.history import DAYS_REMEMBERED, History, step_start
from optimizer.spikes import Spike, find_spikes
from optimizer.system import System

MOST_NAMED = 3


def spike_warnings(spikes: list[Spike], zone: ZoneInfo, outcome: str) -> list[str]:
    """`outcome` says what is done with them."""
    warnings = []
    for name in dict.fromkeys(spike.series for spike in spikes):
        own = [spike for spike in spikes if spike.series == name]
        named = [f"{spike.value:g} at {spike.time.astimezone(zone):%Y-%m-%d %H:%M}" for spike in own[:MOST_NAMED]]
        more = f" and {len(own) - MOST_NAMED:,} more" if len(own) > MOST_NAMED else ""
        warnings.append(f"Spikes of {name}, far beyond its other values, {outcome}: {', '.join(named)}{more}")
    return warnings


def unlearnt_spikes(system: System, history: History) -> list[str]:
    """As a forecaster will find them: in means over the site's step, and in the history's last year."""
    step = max(system.planning.step, history.step)
    start = step_start(max(history.start, history.end - timedelta(days=DAYS_REMEMBERED)), step)
    learnt = replace(history, series={name: history.series.get(name, []) for name in system.uncertain_series})
    spikes = find_spikes(system, learnt.resample(start, step, -((start - history.end) // step)))
    return spike_warnings(spikes, system.site.zone, "which nothing is learnt from")
