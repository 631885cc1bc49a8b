"""No plan, override or reading takes a setpoint past protection, on a site with any set of levers."""

import math
from datetime import timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from optimizer.plan import Plan
from service.control.dispatcher import DispatchState, step
from service.control.equipment import Equipment
from service.control.signals import Snapshot
from service.estimation.estimator import StateEstimator
from tests.support.sites import LOSSLESS, MIDNIGHT, THERMAL, make_site

SITE = make_site(battery=LOSSLESS | {"thermal": THERMAL}, genset={"min_load": 0.3})
LOOKAHEAD_S, KW_PER_SOC = 360, 1000  # 100 kWh in a tenth of an hour
RATINGS = {
    "genset_on": (0, 1),
    "genset_kw": (0, 20),
    "battery_charge_limit_kw": (0, 30),
    "pv_limit_kw": (0, 30),
    "cooling_kw": (0, 1.5),
    "cooling_c": (20, 26),
    "load_on": (0, 1),
}
POWERS = ["load_kw", "load_shed_kw", "pv_kw", "pv_available_kw", "battery_kw", "genset_kw", "cooling_kw"]
POWERS += ["battery_charge_max_kw", "battery_discharge_max_kw"]
FLAGS = ["genset_on", "genset_auto", "genset_fault", "load_on"]
PLANNED = ["genset_kw", "cooling_kw", "curtailed_kw", "pv_kw", "shed_kw", "unplanned_start_kw", "battery_cell_c"]
PLANNED += ["battery_kw", "ambient_c"]

anything = st.floats(0, 40) | st.floats()  # NaN and the infinities too
readings = st.fixed_dictionaries(
    {},
    optional=dict.fromkeys([*POWERS, "battery_cell_c", "ambient_c"], anything)
    | dict.fromkeys(FLAGS, st.sampled_from([0.0, 1.0]))
    | {"battery_soc": st.floats(0, 1) | st.floats()},
)
overrides = st.dictionaries(st.sampled_from([*RATINGS, "battery_kw"]), anything, max_size=4)
plans = st.none() | st.fixed_dictionaries(
    dict.fromkeys(PLANNED, anything), optional={"battery_reserve_soc": st.floats(0, 1) | st.floats()}
).map(lambda row: Plan(MIDNIGHT, timedelta(days=9), 0, {name: [value] for name, value in row.items()}, {}, {}, {}))


def cycle(levers, seconds, values, plan, overridden, state):
    equipment = Equipment.of(SITE, [*POWERS, *FLAGS], levers, latency_s=5, bms_period_s=1)
    estimator, dispatched = state or (StateEstimator(SITE, equipment), DispatchState())
    estimate = estimator.update(seconds, values, asked=dispatched.asked)
    time = MIDNIGHT + timedelta(seconds=seconds)
    snapshot = Snapshot(time, seconds, estimate.values, LOOKAHEAD_S, overridden, estimate=estimate)
    setpoints, dispatched = step(SITE, equipment, snapshot, plan, dispatched, act=True)
    return {name: setpoint.value for name, setpoint in setpoints.items()}, (estimator, dispatched)


@settings(max_examples=200)
@given(
    lacking=st.sets(st.sampled_from(list(RATINGS)), max_size=3),
    cycles=st.lists(st.tuples(st.sampled_from([10, 40, 1000]), readings, plans, overrides), min_size=1, max_size=4),
)
def test_nothing_takes_a_setpoint_past_its_limits(lacking, cycles):
    state, seconds = None, 0
    for elapsed_s, values, plan, overridden in cycles:
        seconds += elapsed_s
        found, state = cycle(RATINGS.keys() - lacking, seconds, values, plan, overridden, state)
        assert not found.keys() & lacking
        assert all(RATINGS[name][0] <= value <= RATINGS[name][1] for name, value in found.items()), found

        soc, bms_kw, cell_c = (values.get(f"battery_{name}", math.nan) for name in ("soc", "charge_max_kw", "cell_c"))
        charge_kw = found.get("battery_charge_limit_kw", 0)
        top = math.inf if state[0].estimate.battery.soc_doubted else 0.9
        assert charge_kw <= (max(top - soc, 0) * KW_PER_SOC + 1e-9 if 0 <= soc <= 1 else 0)
        assert not -math.inf < cell_c <= 0 or charge_kw == 0
        assert not math.isfinite(bms_kw) or charge_kw <= max(bms_kw, 0)
        if 27 <= cell_c < math.inf:
            assert (found.get("cooling_kw", 1.5), found.get("cooling_c", 20)) == (1.5, 20)
        if -math.inf < cell_c <= 19:
            assert (found.get("cooling_kw", 0), found.get("cooling_c", 26)) == (0, 26)

        assert not found.get("genset_on") or found.get("genset_kw", 6) >= 6
        if values.get("genset_auto") == 0:
            assert not found.keys() & {"genset_on", "genset_kw"}
        if values.get("genset_fault") == 1:
            assert not found.get("genset_on")


@settings(max_examples=200)
@given(soc=st.floats(0, 1), load_kw=st.floats(0, 18), sun_kw=st.floats(0, 30), plan=plans, overridden=overrides)
def test_nothing_makes_the_battery_give_more_than_it_holds_above_its_band(soc, load_kw, sun_kw, plan, overridden):
    values = {"battery_soc": soc, "load_kw": load_kw, "pv_available_kw": sun_kw, "genset_on": 0.0}
    values |= {"battery_charge_max_kw": 30, "battery_discharge_max_kw": 30}
    state = None
    for seconds in (0, 30, 60):  # asked, running, warm
        found, state = cycle(RATINGS, seconds, values, plan, overridden, state)
        values["genset_on"] = found["genset_on"]
    given_kw = load_kw + found["cooling_kw"] - found["genset_kw"] - min(sun_kw, found["pv_limit_kw"])
    assert given_kw <= max(soc - 0.2, 0) * KW_PER_SOC + 0.01
