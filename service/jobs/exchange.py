"""The promised exchange's design as a background job."""

import hashlib
from datetime import timedelta

from optimizer.exchange.certificate import days_used
from optimizer.exchange.promise import MINUTE, RENEW_EVERY, Design, as_reservoir, minute_series
from optimizer.system import System
from service.jobs.background import Job

SPAN_PER_DAY_USED = 1.1  # some days are not whole


def exchange_job(system: System) -> Job[Design]:
    grid, terms = system.grid, system.exchange
    assert grid and terms
    limits = {"capacity_kwh", "charge_max_kw", "discharge_max_kw", "charge_efficiency", "discharge_efficiency"}
    plant = (
        terms.model_dump(exclude_defaults=True),
        (system.site.timezone, grid.import_max_kw, grid.export_max_kw, minute_series(system)),
        as_reservoir(system).model_dump(include=limits | {"soc_min", "soc_max"}),
        [source.rated_kw for source in system.renewables],
    )
    return Job(
        name="exchange",
        function="optimizer.exchange.design:design",
        result=Design,
        system=system,
        plant=hashlib.sha256(repr(plant).encode()).hexdigest(),
        series=minute_series(system),
        step=MINUTE,
        span=timedelta(days=round(SPAN_PER_DAY_USED * days_used(terms.violation, terms.confidence))),
        every=RENEW_EVERY,
        packed=True,
    )
