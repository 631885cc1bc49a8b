import json
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from service.cli import options
from service.cli.reading import reads_series
from service.errors import InputError
from service.files.hints import NO_HINTS, Hints

UNUSED = "This site's plans take storage values only with planning.storage_values = true"


@reads_series
def train(
    site_file: options.SiteFile,
    history: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Train on this file, not on the stored history.")
    ] = None,
    changes: options.Changes = None,
    as_json: options.Json = False,
    data_dir: options.DataDir = options.DEFAULT_DATA_DIR,
    database_url: options.DatabaseUrl = None,
    hints: Hints = NO_HINTS,
) -> None:
    """Work out what stored energy is worth past the horizon, and store that for plans. The service can keep running."""
    from service.files.series import read_log
    from service.files.spikes import unlearnt_spikes
    from service.jobs.values import values_job
    from service.site.abilities import as_wired
    from service.site.load import load_site
    from service.store import kept
    from service.store.database import open_database
    from service.store.engines import FILE_NAME, place

    site = as_wired(load_site(site_file, changes or ()), site_file)
    if not (history or database_url or (data_dir / FILE_NAME).is_file()):
        raise InputError(f"{data_dir}: holds no database. Give --history CSV, or the service's --data-dir")
    log, job = read_log(history, site, hints) if history else None, values_job(site)

    from threadpoolctl import threadpool_limits

    from optimizer.values import year
    from optimizer.values.weather import TooLittleHistoryError
    from service.reports.training import bounds_printer

    # Opened first, so that a store that cannot be used costs no training.
    with open_database(data_dir, database_url) as database, threadpool_limits(1):
        recorded, started = log.history if log else job.history(database, datetime.now(UTC)), time.perf_counter()
        try:
            values = year.train(site, recorded, bounds_printer(site.site.currency, err=as_json))
        except TooLittleHistoryError as error:
            raise InputError(f"{history or place(database)}: {error}") from None
        train_s, where = time.perf_counter() - started, place(database)
        kept.put(database, job.name, job.document(values, datetime.now(UTC)))

    warnings = [
        *(log.repairs if log else ()),
        *unlearnt_spikes(site, recorded),
        *[UNUSED] * (not site.wants_storage_values),
    ]
    if as_json:
        found = values.model_dump(include={"days", "converged", "progress"})
        notes = [*filter(None, [values.note]), *warnings]
        typer.echo(json.dumps(found | {"train_s": round(train_s, 2), "warnings": notes}))
    else:
        lines = [f"Storage values: {values}", f"Stored in {where}, after {train_s:.0f} s"]
        typer.echo("\n".join([*lines, *(f"Warning: {warning}" for warning in warnings)]))
