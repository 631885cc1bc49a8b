"""The grid's prices where a series gives them. They lie in the store, whether they were imported or posted."""

from datetime import datetime, timedelta

from sqlalchemy import Engine

from optimizer.assets.grid import PRICES
from optimizer.history import History, step_start
from optimizer.system import Planning
from service.store import queries

# Read beyond the horizon, to serve the plans that are made while the store cannot be read.
SPARE = timedelta(days=1)


def stored_prices(database: Engine, planning: Planning, now: datetime) -> dict[str, History]:
    """It raises SQLAlchemyError while the store cannot be read."""
    count = planning.steps + SPARE // planning.step
    prices = queries.history(database, PRICES, step_start(now, planning.step), planning.step, count)
    return dict.fromkeys(prices.series, prices)
