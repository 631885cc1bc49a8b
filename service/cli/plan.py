from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from service.cli import options
from service.cli.reading import reads_series
from service.errors import InputError, ServiceError
from service.files.hints import NO_HINTS, Hints


@reads_series
def plan(
    site_file: options.SiteFile,
    forecast: Annotated[Path, typer.Option(metavar="CSV", help="The forecast; the plan starts at its first row.")],
    covariance: Annotated[
        list[str] | None, typer.Option(metavar="SERIES=CSV", help="The covariance of a series' errors.")
    ] = None,
    history: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Fit the other series' errors, and a promised exchange, to this history."),
    ] = None,
    chart: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Draw the plan with its uncertainty bands.")
    ] = None,
    changes: options.Changes = None,
    as_json: options.Json = False,
    data_dir: options.DataDir = options.DEFAULT_DATA_DIR,
    database_url: options.DatabaseUrl = None,
    hints: Hints = NO_HINTS,
) -> None:
    """Make one plan, from the site file's initial state, and with the storage values that are stored for the site."""
    from service.site.abilities import as_wired
    from service.site.load import load_site

    site = as_wired(load_site(site_file, changes or ()), site_file)

    from service.files.series import read_log
    from service.planning.given import make_promise, read_outlook

    log = read_log(history, site, hints, needs_load=not site.exchange) if history else None
    if log:
        log.warn(site)
    outlook, sources = read_outlook(site, forecast, covariance or [], log, hints)

    if site.wants_storage_values:
        from service.jobs.values import stored_values

        outlook = replace(outlook, values=stored_values(site, data_dir, database_url))

    from optimizer.exchange.ahead import with_promise
    from optimizer.program import PlanningError
    from service.planning.document import PlanDocument, PromisedPlanDocument
    from service.planning.numerics import solve, warm_up
    from service.reports.plan_chart import draw
    from service.reports.plan_summary import print_summary

    try:
        promise = make_promise(site, outlook, log)
        warm_up(site)
        solved = solve(site, with_promise(site, outlook, {}, promise), {})
    except PlanningError as error:
        raise ServiceError(f"{site_file}: no plan was found: {error}") from None
    if chart:
        try:
            chart.write_text(draw(site, solved.plan), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{chart}: cannot be written: {error.strerror}") from None
    if as_json:
        document = PlanDocument.of(solved)
        typer.echo((PromisedPlanDocument.on(promise, document) if promise else document).model_dump_json())
    else:
        print_summary(site, solved, sources)
        if promise:
            typer.echo(f"Promised exchange: {promise.design}")
