"""Weather forecasts and posted ones, a row each, under the time at which they were issued."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Engine, select
from sqlalchemy.exc import SQLAlchemyError

from optimizer.history import History
from optimizer.issued import IssuedForecast
from service.errors import ServiceError
from service.store import kept
from service.store.engines import cause, place, writing
from service.store.intervals import IMPORTS
from service.store.schema import forecasts

POSTED, IMPORTED = "posted", "imported"  # sources, beside the providers' names
MOST_KEPT = 10_000  # of each source: over a year of hourly ones. A count, since a wrong clock must not empty the table
PAGE_ROWS = 100  # in one read, which bounds its hold on the interpreter


def forecast_row(forecast: IssuedForecast, source: str) -> dict[str, Any]:
    values, expires = forecast.values, forecast.expires
    document = {
        "start": values.start.isoformat(),
        "step_s": values.step.total_seconds(),
        "series": values.series,
        "expires": expires.isoformat() if expires else None,
    }
    return {"time": forecast.issued, "source": source, "document": document}


def _forecast(issued: datetime, document: dict[str, Any]) -> IssuedForecast:
    start, step = datetime.fromisoformat(document["start"]), timedelta(seconds=document["step_s"])
    expires = datetime.fromisoformat(document["expires"]) if document["expires"] else None
    return IssuedForecast(issued, History(start, step, document["series"]), expires)


def page_of_forecasts(engine: Engine, since: datetime, after_id: int) -> tuple[list[IssuedForecast], int]:
    """The next of those issued from `since` on, in the order of storing, and the `after_id` of the following page."""
    query = select(forecasts).where(forecasts.c.time >= since, forecasts.c.id > after_id)
    with engine.connect() as connection:
        rows = connection.execute(query.order_by(forecasts.c.id).limit(PAGE_ROWS)).all()
    return [_forecast(row.time, row.document) for row in rows], rows[-1].id if rows else after_id


def put_forecasts(engine: Engine, imported: Sequence[IssuedForecast]) -> int:
    """Store all or none, and return how many were new or different. Each replaces an imported one of the same time."""
    changed = 0
    try:
        with writing(engine) as connection:
            for forecast in imported:
                row = forecast_row(forecast, IMPORTED)
                same_time = forecasts.c.source == IMPORTED, forecasts.c.time == forecast.issued
                if connection.scalar(select(forecasts.c.document).where(*same_time)) != row["document"]:
                    connection.execute(forecasts.delete().where(*same_time))
                    connection.execute(forecasts.insert(), row)
                    changed += 1
            if changed:
                kept.write(connection, IMPORTS, (kept.read(connection, IMPORTS) or 0) + 1)
    except SQLAlchemyError as error:
        raise ServiceError(f"{place(engine)}: cannot be written, and no forecast was stored: {cause(error)}") from None
    return changed


def delete_surplus(engine: Engine) -> None:
    """Keep the newest `MOST_KEPT` of each source."""
    with writing(engine) as connection:
        for source in connection.scalars(select(forecasts.c.source).distinct()).all():
            times = select(forecasts.c.time).where(forecasts.c.source == source).order_by(forecasts.c.time.desc())
            if newest_surplus := connection.scalar(times.offset(MOST_KEPT).limit(1)):
                surplus = forecasts.c.source == source, forecasts.c.time <= newest_surplus
                connection.execute(forecasts.delete().where(*surplus))
