"""The grid's prices where a series gives them. They lie in the store, whether they were imported or posted."""

from datetime import datetime, timedelta

from sqlalchemy import Engine

from optimizer.assets.grid import PRICES
from optimizer.history import History, step_start
from optimizer.system import Planning
from service.store import queries

# Read on both sides of the horizon: a price may have begun hours ago, and the store may fail before the next plan.
SPARE = timedelta(days=1)


def stored_prices(database: Engine, planning: Planning, now: datetime) -> dict[str, History]:
    """It raises SQLAlchemyError while the store cannot be read."""
    start, count = step_start(now - SPARE, planning.step), planning.steps + 2 * SPARE // planning.step
    prices = queries.history(database, PRICES, start, planning.step, count)
    return dict.fromkeys(prices.series, prices)
