"""A task's gensets, offers and curtailment as blocks in merit order."""

import numpy as np

from optimizer.arrays import Floats
from optimizer.commitment.task import Offer, Task
from optimizer.merit_order import Block
from optimizer.policy import ALWAYS

MOST_SOURCES = 52  # each is a bit of a number that a float must hold
RECORD = np.dtype([(name, np.int64 if name == "source" else float) for name in Block._fields])
SOURCE, LEAST_KW, MOST_KW, PRICE, HOURLY, FLAT_OUT = range(len(Block._fields))
LEAST_SPREAD = 1e-6  # of the dearest price, so that a source with no price has a spread too


def number_sources(task: Task) -> dict[str, int]:
    """By the series of their power."""
    series = [unit.genset.series("kw") for unit in task.units] + [offer.series for offer in task.offers if offer.series]
    return {name: 2 << index for index, name in enumerate(dict.fromkeys(series))}


def merit_order(task: Task, offers: list[Offer], sources: dict[str, int]) -> Floats:
    """[step, block, field of `Block`]. Of equal prices, an offer comes before a genset."""
    offers = [Offer(-task.renewables_kw, np.zeros_like(task.net_kw), 0.0), *offers]
    fields = np.zeros((len(offers) + len(task.units), len(Block._fields), len(task.net_kw)))
    for block, offer in zip(fields, offers, strict=False):
        block[SOURCE] = sources.get(offer.series, ALWAYS)
        block[LEAST_KW], block[MOST_KW], block[PRICE] = offer.least_kw, offer.most_kw, offer.price_per_kwh
    for block, unit in zip(fields[len(offers) :], task.units, strict=True):
        genset = unit.genset
        figures = sources[genset.series("kw")], genset.min_kw, genset.rated_kw, genset.marginal_cost_per_kwh
        block[:HOURLY].T[:], block[HOURLY], block[FLAT_OUT] = figures, unit.hourly_cost, unit.flat_out
        if unit.overridden is not None:
            block[LEAST_KW:PRICE, unit.overridden] = unit.override_kw

    # A genset with no lever gives before all that has a price. And a grid that pays more than it asks still cannot
    # import while it exports, so each source keeps its blocks in their order.
    rank = np.where(fields[:, FLAT_OUT], np.finfo(float).tiny, fields[:, PRICE])
    for index in reversed(range(len(offers) - 1)):
        if offers[index].series and offers[index].series == offers[index + 1].series:
            rank[index] = np.minimum(rank[index], rank[index + 1])
    order = np.argsort(rank.T, axis=1, kind="stable")
    return fields.transpose(2, 0, 1)[np.arange(len(order))[:, None], order]


def with_spread(blocks: Floats, share: float) -> Floats:
    """To give power costs this share more, and to take it earns this share less.

    So where it makes little difference, the battery takes the surplus and serves the load, as in load following.
    """
    spread, prices = blocks.copy(), np.abs(blocks[..., PRICE])
    sign = np.where(blocks[..., MOST_KW] > 0, 1.0, -1.0)
    spread[..., PRICE] += sign * (share * prices + LEAST_SPREAD * (prices.max() or 1.0))
    return spread


def as_records(blocks: Floats) -> np.ndarray:
    """[step, block], in the form in which compiled code reads a `Block`."""
    records = blocks.copy().view(RECORD)[..., 0]
    records["source"] = blocks[..., SOURCE]
    return np.ascontiguousarray(records)
