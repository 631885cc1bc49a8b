import json
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli import options
from service.errors import InputError

if TYPE_CHECKING:
    from optimizer.assets.grid import Outage
    from optimizer.outages import OutageEstimate
    from optimizer.system import System
    from service.files.outages import OutageLog


def outages(
    site_file: options.SiteFile,
    log: Annotated[
        Path | None, typer.Argument(metavar="[CSV]", help="A log of outages. Without it, the site's own events.")
    ] = None,
    store: Annotated[
        bool, typer.Option("--store", help="Also store the log as the history of grid_on, for plans to learn from.")
    ] = False,
    changes: options.Changes = None,
    as_json: options.Json = False,
    data_dir: options.DataDir = options.DEFAULT_DATA_DIR,
    database_url: options.DatabaseUrl = None,
) -> None:
    """Estimate how often the grid fails and for how long, and print the keys for the site file."""
    from service.files.outages import read_outages
    from service.planning.outages import LEAST_DAYS, LEAST_OUTAGES, is_enough
    from service.site.load import load_site

    site = load_site(site_file, changes or ())
    if store and not (log and site.grid):
        raise InputError("--store needs a log of outages, and a site with a [grid]")
    given = read_outages(log, site.site.zone) if log else None
    estimate = _from_log(site, given) if given else _from_events(site, data_dir, database_url)
    warnings = list(given.warnings) if given else []
    if given and store:
        _store(site, given, data_dir, database_url)
    outage = estimate.to_plan_for(site.planning.longest_outage_hours)
    if not is_enough(estimate):
        warnings.append(f"This is a rough guess. It takes {LEAST_OUTAGES} outages and {LEAST_DAYS} days to say more")
    if outage.duration_hours < estimate.covering_hours:
        warnings.append(f"A plan of this site can guard against {outage.duration_hours:g} hours at most")
    if as_json:
        keys = outage.model_dump(exclude={"learn"})
        typer.echo(json.dumps(asdict(estimate) | keys | {"warnings": warnings}))
    else:
        typer.echo("\n".join([*_describe(estimate, outage), *(f"# Warning: {warning}" for warning in warnings)]))


def _store(site: "System", log: "OutageLog", data_dir: Path, url: str | None) -> None:
    """From the step before the first outage to the step after the last, within the days that plans learn from."""
    from optimizer.history import DAYS_REMEMBERED, History, step_start
    from optimizer.outages import share_up
    from service.store.database import open_database
    from service.store.intervals import put_history

    now, step = datetime.now(UTC), site.planning.step
    start = step_start(max(log.blackouts[0].start - step, now - timedelta(days=DAYS_REMEMBERED)), step)
    count = (step_start(min(log.blackouts[-1].end + 2 * step, now), step) - start) // step
    if count <= 0:
        raise InputError(f"{log.path}: has no outage in the last {DAYS_REMEMBERED} days, which plans learn from")
    with open_database(data_dir, url) as database:
        put_history(database, History(start, step, {"grid_on": share_up(log.blackouts, start, step, count)}))
    typer.echo(f"Stored {count:,} intervals of grid_on", err=True)


def _from_log(site: "System", log: "OutageLog") -> "OutageEstimate":
    from optimizer.outages import estimate_outages

    zone = site.site.zone
    span = log.blackouts[-1].end.astimezone(zone).date() - log.blackouts[0].start.astimezone(zone).date()
    return estimate_outages(log.blackouts, span.days + 1, zone, site.risk.islanding)


def _from_events(site: "System", data_dir: Path, url: str | None) -> "OutageEstimate":
    from service.planning.outages import recorded_estimate
    from service.store.database import open_database
    from service.store.engines import FILE_NAME, place

    if not url and not (data_dir / FILE_NAME).is_file():
        raise InputError(f"{data_dir}: holds no database. Give a log of outages, or the service's --data-dir")
    with open_database(data_dir, url) as database:
        if (estimate := recorded_estimate(database, site, datetime.now(UTC))) is None:
            raise InputError(f"{place(database)}: holds no outage that has ended in the last year. Give a log of them")
    return estimate


def _describe(found: "OutageEstimate", outage: "Outage") -> list[str]:
    """As TOML, so that it can be added to a site file."""
    lengths = {"median": found.median_hours, "mean": found.mean_hours, "longest": found.longest_hours}
    return [
        f"# {found.outages:,} outages in {found.days:,} days, of {found.hours_down:,.1f} hours in all",
        "# In minutes: " + ", ".join(f"{name} {60 * hours:,.1f}" for name, hours in lengths.items()),
        "[grid.outage]",
        f"daily_probability = {outage.daily_probability:g}",
        f"duration_hours = {outage.duration_hours:g}  # {100 * found.covered:g} % of them were no longer",
    ]
