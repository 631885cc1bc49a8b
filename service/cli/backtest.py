from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

from service.backtest.names import LIVE, StrategyName
from service.cli import options
from service.cli.reading import reads_series
from service.errors import InputError
from service.files.hints import NO_HINTS, Hints
from service.files.text import check_writable, writing

SHORTEST_FOR_MPC = timedelta(days=1)


@reads_series
def backtest(
    site_file: options.SiteFile,
    history: Annotated[Path, typer.Option(metavar="CSV", help="Recorded load and available PV.")],
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day; earlier data is to learn from.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The day after the last.")] = None,
    train_history: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Train storage values on this, not on the data before --from.")
    ] = None,
    outages: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Replay this log of the grid's outages: start and duration.")
    ] = None,
    weather_file: options.WeatherFile = None,
    strategy: Annotated[
        list[StrategyName] | None,
        typer.Option(metavar="NAME", help=f"Repeat it for several; all by default: {', '.join(StrategyName)}."),
    ] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Run the whole service, with the site's own devices, on the realistic plant.")
    ] = False,
    trace: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write the first strategy's series, a row per interval.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="HTML", help="Write a report with charts.")] = None,
    reliability: Annotated[
        bool, typer.Option("--reliability", help="Replay each mpc plan to check its promise, as --report does.")
    ] = False,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="TABLE.KEY=A,B,C", help="Compare values; repeat it for combinations.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the sweep on this Dask cluster, not on local processes.")
    ] = None,
    changes: options.Changes = None,
    as_json: options.Json = False,
    hints: Hints = NO_HINTS,
) -> None:
    """Run the planner and the usual rules in closed loop over recorded data, and compare their costs."""
    from service.backtest.variants import variants
    from service.files.outages import read_outages
    from service.files.series import read_log
    from service.files.weather import read_weather
    from service.site.abilities import abilities_offline, as_wired
    from service.site.load import load_site

    names = list(dict.fromkeys(strategy or (LIVE if live else StrategyName)))
    refused = {"--sweep": sweep, "--reliability": reliability}
    refused |= {f"--strategy {name}": True for name in names if name not in LIVE}
    if live and (option := next((option for option, given in refused.items() if given), None)):
        raise InputError(f"{option} needs the ideal plant, so it does not go with --live. Leave one of them out")
    if sweep and (trace or report):
        raise InputError("--trace and --report show one site, not a sweep. Choose its values with --set")
    if scheduler and not sweep:
        raise InputError("--scheduler runs a sweep. Add --sweep table.key=a,b,c")
    if reliability and StrategyName.MPC not in names:
        raise InputError("--reliability replays the plans of mpc. Add --strategy mpc")
    if weather_file and StrategyName.MPC not in names:
        raise InputError("--weather is for the plans of mpc. Add --strategy mpc")
    site = as_wired(load_site(site_file, changes or ()), site_file)
    sites = variants(site_file, changes or (), sweep) if sweep else []
    sites = [(values, as_wired(variant, site_file)) for values, variant in sites]
    if reliability and site.exchange:
        raise InputError(
            "--reliability replays plans, but with [grid.exchange] the battery follows the promise. Drop it"
        )
    first, last = options.moment("--from", start, site.site.zone), options.moment("--to", end, site.site.zone)
    _check_outputs(
        [path for path in (trace, report) if path],
        [site_file, history, *filter(None, [outages, train_history, weather_file])],
    )
    blackouts = read_outages(outages, site.site.zone) if outages else None
    weather = read_weather(weather_file, site.site.zone) if weather_file else None
    log = read_log(history, site, hints)
    training = read_log(train_history, site, hints) if train_history else None

    from service.backtest.exchange import prepare_backtest
    from service.backtest.values import with_training
    from service.backtest.weather import with_weather
    from service.reports.progress import showing_progress

    if live:
        from service.live.strategies import run_live
        from service.live.trial import prepare_trial

        trial = prepare_trial(site, site_file, log, first, last, blackouts, training)
        period = with_weather(trial.period, weather)
        trial = replace(trial, period=period)
    else:
        period = with_training(prepare_backtest(site, log, first, last, outages=blackouts), log, training)
        period = with_weather(period, weather)
    if StrategyName.MPC in names and log.history.end - log.history.start < SHORTEST_FOR_MPC:
        raise InputError(f"{history}: is too short for mpc, which needs a history of a day or more")

    from service.backtest.levers import lever_warnings
    from service.backtest.strategies import Results, run
    from service.reports.backtest_summary import print_results, print_sweep

    equipped = None if live else abilities_offline(site, site_file)
    if sweep:
        from service.backtest.sweep import Study, run_sweep

        study = Study(site, log, first, last, reliability, blackouts, training, weather)
        with showing_progress(f"{len(sites) * len(names)} runs") as progress:
            swept = run_sweep(study, sites, names, scheduler, progress)
        for variant in swept.sweep:
            variant.warnings += lever_warnings(equipped, variant.strategies) if equipped else []
        if as_json:
            typer.echo(swept.model_dump_json(by_alias=True, exclude_none=True))
        else:
            print_sweep(site, swept.sweep)
        return

    scores, traces = {}, {}
    for name in names:
        with showing_progress(name) as progress:
            if live:
                scores[name], traces[name] = run_live(trial, name, progress)
            else:
                scores[name], traces[name] = run(period, name, audit=reliability or bool(report), progress=progress)
    results = Results.of(period, scores)
    results.warnings += lever_warnings(equipped, scores) if equipped else []
    if site.weather.provider and not weather and StrategyName.MPC in names:
        results.warnings.append("A backtest fetches no weather, so mpc had none. Give past forecasts by --weather")
    # The figures come first, so that a disk that has filled up does not lose them.
    if as_json:
        typer.echo(results.model_dump_json(by_alias=True, exclude_none=True))
    else:
        print_results(site, results)
    if trace:
        with writing(trace) as file:
            traces[names[0]].write_csv(file)
        typer.echo(f"Wrote the trace of {names[0]} to {trace}", err=True)
    if report:
        from service.reports.backtest_page import render

        with writing(report) as file:
            file.write(render(results, traces))
        typer.echo(f"Wrote the report to {report}", err=True)


def _check_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    for index, path in enumerate(outputs):
        check_writable(path)
        if path.resolve() in [other.resolve() for other in (*inputs, *outputs[:index])]:
            raise InputError(f"{path}: is named twice in this command, and would be overwritten")
