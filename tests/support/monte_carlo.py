"""Plain Monte Carlo on the equations of Henrion et al. (2024), in amperes. It shares no code with the kernel."""

import numpy as np
from scipy.signal import cont2discrete


def simulate(site, outlook, charge_kw, cooling_kw, draws, seed=1, dc_pv_kw=None):
    """SOC and cell temperature, with a row per step and a column per draw. With no draws, the errorless path.

    With `dc_pv_kw`, the PV feeds the battery's terminals, and `charge_kw` is what the inverter takes from the AC bus.
    """
    battery, hours, random = site.storage, site.planning.step_h, np.random.default_rng(seed)

    def errors(name):
        if not draws or name not in outlook.covariance:
            return np.zeros((len(charge_kw), 1))
        zero = np.zeros(len(charge_kw))
        return random.multivariate_normal(zero, outlook.covariance[name], draws, "ignore", method="eigh").T

    sun_kw = errors("pv_kw")
    bus_kw = np.asarray(charge_kw)[:, None] + (sun_kw if dc_pv_kw is None else 0) - errors("load_kw")
    dc_kw = np.where(bus_kw > 0, bus_kw * battery.charge_efficiency, bus_kw / battery.discharge_efficiency)
    if dc_pv_kw is not None:
        dc_kw += np.asarray(dc_pv_kw)[:, None] + sun_kw
    soc, socs, heat_w = np.full(bus_kw.shape[1], battery.initial_soc), [], []
    for bus, dc in zip(bus_kw, dc_kw, strict=True):
        if cells := battery.cells:
            middle = soc + _amps(cells, soc, dc) * hours / 2 / cells.capacity_ah
            amps = _amps(cells, middle, dc)
            soc = soc + amps * hours / cells.capacity_ah
            heat_w.append(cells.count * cells.resistance_ohm * amps**2)
        else:
            soc = soc + dc * hours / battery.capacity_kwh
            heat_w.append(1000 * (bus - dc))
        socs.append(soc)
    if not battery.thermal:
        return np.array(socs), None
    ambient_c = outlook.mean["ambient_c"][:, None] + errors("ambient_c")
    return np.array(socs), _temperatures(battery.thermal, hours, heat_w, cooling_kw, ambient_c)


def _amps(cells, soc, dc_kw):
    volts = np.interp(soc, cells.ocv_soc, cells.ocv_v)
    return (np.sqrt(volts**2 + 4000 * cells.resistance_ohm * dc_kw / cells.count) - volts) / (2 * cells.resistance_ohm)


def _temperatures(thermal, hours, heat_w, cooling_kw, ambient_c):
    inner, outer = thermal.cell_conductance_w_per_k, thermal.enclosure_conductance_w_per_k
    mass = 1000 * np.array([[thermal.cell_heat_capacity_kj_per_k], [thermal.enclosure_heat_capacity_kj_per_k]])
    flows = np.array([[-inner, inner], [inner, -inner - outer]]) / mass
    decay, gain, *_ = cont2discrete((flows, np.eye(2) / mass, np.eye(2), np.zeros((2, 2))), hours * 3600)
    state, cells = np.full((2, 1), thermal.initial_c), []
    for heat, cooling, ambient in zip(heat_w, cooling_kw, ambient_c, strict=True):
        state = decay @ state + gain @ [heat, outer * ambient - 1000 * thermal.cooling_cop * cooling]
        cells.append(state[0])
    return np.array(cells)


def probabilities(site, outlook, charge_kw, cooling_kw, draws=40_000, dc_pv_kw=None):
    battery, thermal = site.storage, site.storage.thermal
    soc, cell_c = simulate(site, outlook, charge_kw, cooling_kw, draws, dc_pv_kw=dc_pv_kw)
    held = {"soc": ((soc >= battery.soc_min) & (soc <= battery.soc_max)).all(axis=0)}
    if battery.final_soc_min is not None:
        held["final_soc"] = soc[-1] >= battery.final_soc_min
    if thermal:
        held["temperature"] = ((cell_c >= thermal.min_c) & (cell_c <= thermal.max_c)).all(axis=0)
        if thermal.final_max_c is not None:
            held["final_temperature"] = cell_c[-1] <= thermal.final_max_c
    return {name: float(outcomes.mean()) for name, outcomes in held.items()}


def controls_of(series):
    """What the plan's other powers leave for the battery, and its cooling."""
    kw = {name: np.array(values) for name, values in series.items()}
    supply = kw["pv_kw"] + kw["genset_kw"] + kw["shed_kw"]
    return supply - kw["load_kw"] - kw["cooling_kw"] - kw["curtailed_kw"], kw["cooling_kw"]
