"""A promised exchange on Lyngby's weather, with the plant of Ioli et al.: the tube, and how unseen days keep to it."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from optimizer.arrays import Floats
from optimizer.exchange.certificate import doubt
from optimizer.exchange.days import Days, whole_days
from optimizer.exchange.design import design_on
from optimizer.exchange.promise import Design
from optimizer.history import History
from optimizer.system import System
from service.backtest import strategies
from service.backtest.exchange import prepare_backtest
from service.backtest.names import StrategyName
from service.files.hints import NO_HINTS
from service.files.plausible import importable_ranges
from service.files.reader import Wanted, read_series
from service.files.series import WEATHER, Log

DESIGN_DAYS, DRAWS, LOAD_KW = 220, 10, 0.5
CLOSED_LOOP_FROM = datetime(2017, 7, 1, tzinfo=UTC)
MJ_PER_KW = 0.6  # over a window of ten minutes
# The paper's PV model and battery: 24.78 MJ, 3.5 kW, and a loss of 2 % each way.
BATTERY = {"capacity_kwh": 24.78 / 3.6, "charge_max_kw": 3.5, "discharge_max_kw": 3.5, "soc_min": 0.05, "soc_max": 0.95}
SITE = System.model_validate(
    {
        "site": {"name": "Lyngby", "timezone": "UTC", "latitude": 55.79, "longitude": 12.53},
        "planning": {"step_minutes": 180},
        "load": [{}],
        "pv": [{"rated_kw": 2.1096}],
        "battery": [BATTERY | {"charge_efficiency": 0.98, "discharge_efficiency": 0.98}],
        "grid": {"import_max_kw": 10, "export_max_kw": 10, "import_price": 0.3, "exchange": {}},
    }
)


def weather(cases: Path) -> History:
    path, wanted = cases / "lyngby" / "weather-1min.csv.gz", Wanted(importable_ranges(SITE), WEATHER)
    return read_series(path, SITE, wanted, NO_HINTS)[0]


def trial(pv_kw: Floats, seed: int) -> tuple[Design, float]:
    """A design on a random draw of the days, and the share of the others that break it."""
    seen, unseen = np.split(np.random.default_rng(seed).permutation(pv_kw), [DESIGN_DAYS])
    design = design_on(SITE, Days(np.full_like(seen, LOAD_KW), seen, []))
    assert isinstance(design, Design), design
    return design, float(np.mean([breaks(SITE, design, LOAD_KW - day) for day in unseen]))


def breaks(system: System, design: Design, net_kw: Floats) -> bool:
    """Whether a day passes the tube, the battery's ratings or its band. It shares no code with the scenario program."""
    battery, certificate = system.storage, design.certificate
    feedback_kw = np.convolve(design.usual_kw - net_kw, [0, *certificate.theta])[: len(net_kw)]
    charge_kw = design.charge_kw + feedback_kw
    stored_kw = charge_kw * np.where(charge_kw > 0, battery.charge_efficiency, 1 / battery.discharge_efficiency)
    soc = certificate.start_soc + stored_kw.cumsum() / 60 / battery.full_kwh
    departure_kw = net_kw + charge_kw - (design.given_kw or np.add(design.usual_kw, design.charge_kw))
    excesses = (
        np.abs(departure_kw.reshape(-1, certificate.window_minutes).mean(axis=1)).max() - certificate.tube_kw,
        max(charge_kw.max() - battery.charge_max_kw, -charge_kw.min() - battery.discharge_max_kw),
        max(soc.max() - battery.soc_max, battery.soc_min - soc.min()),
    )
    return bool(max(excesses) > 1e-4)


def run(cases: Path) -> None:
    print(f"  Proposition 1 for 220 days, 7 removed and a violation of 0.15: {doubt(220, 7, 0.15):.3g}")
    history = weather(cases)
    pv_kw, ratios, shares = whole_days(SITE, history).renewable_kw, [], []
    for seed in range(DRAWS):
        design, share = trial(pv_kw, seed)
        found = design.certificate
        ratios.append(found.tube_kw / found.tube_without_storage_kw)
        shares.append(share)
        print(
            f"  draw {seed}: {MJ_PER_KW * found.tube_kw:.3f} MJ against {MJ_PER_KW * found.tube_without_storage_kw:.3f}"
            f" ({ratios[-1]:.3f}), {found.removed} removed; {share:.1%} of {len(pv_kw) - DESIGN_DAYS} days violate"
        )
    for title, values in (("ratio of the tubes", ratios), ("share that violates", shares)):
        print(f"  {title}: mean {np.mean(values):.3f} ({min(values):.3f} to {max(values):.3f})")
    _closed_loop(history)


def _closed_loop(history: History) -> None:
    """Days in their real order, each designed on those before it and begun with what the last left in the battery."""
    log = Log(Path("lyngby"), replace(history, series=history.series | {"load_kw": [LOAD_KW] * len(history)}), [])
    found = strategies.run(prepare_backtest(SITE, log, CLOSED_LOOP_FROM), StrategyName.MPC)[0].exchange
    assert found
    print(
        f"  backtest from {CLOSED_LOOP_FROM:%Y-%m-%d}: {found.days_missed} of {found.days} days and "
        f"{found.windows_missed} of {found.windows:,} windows leave the tube. The last promise: {found.certificate}"
    )
