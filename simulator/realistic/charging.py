"""How the first battery's charge limits are shared between its solar chargers and its inverter/charger."""

from collections.abc import Mapping, Sequence

from optimizer.assets import Battery, Pv
from simulator.realistic.bank import Bank
from simulator.realistic.dc_bus import DcBus
from simulator.realistic.flow import Flow
from simulator.realistic.inverter import Inverter
from simulator.realistic.vendors import Vendor


class ChargeControl:
    """With DC-coupled PV, and on a vendor's plant, the limits are on the battery's DC power. Otherwise they are on the
    inverter's AC power. `bms_kw` is the BMS's limit.
    """

    def __init__(self, spec: Battery, bank: Bank, inverter: Inverter, vendor: Vendor, arrays: Sequence[Pv]) -> None:
        self._bank, self._inverter, self._vendor, self._has_arrays = bank, inverter, vendor, bool(arrays)
        self._on_dc_side, self._charger_max_kw = bool(arrays or vendor.profiles), spec.ac_charge_max_kw
        self._limit, self._input_limit = spec.series("charge_limit_kw"), spec.series("ac_charge_limit_kw")

    @property
    def accepted_kw(self) -> float:
        """What the cells take at their absorption voltage, on the side that the limits are on."""
        return self._bank.accepted_kw if self._on_dc_side else -self._inverter.ac_kw(-self._bank.accepted_kw)

    def charger_kw(
        self, setpoints: Mapping[str, float], bms_kw: float, dc: DcBus, ac_surplus_kw: float, *, has_input: bool
    ) -> float:
        """The most that the inverter takes from the AC side. Of the shared limit, it gets what the DC sun leaves."""
        vendor, limit_kw, from_input_kw = self._vendor, setpoints[self._limit], setpoints[self._input_limit]
        if self._on_dc_side:
            sun_kw = dc.surplus_kw
            left_kw = limit_kw - sun_kw if vendor.limit_holds_dc_pv else limit_kw
            take_kw = -self._inverter.ac_kw(-max(min(min(bms_kw, self.accepted_kw) - sun_kw, left_kw), 0.0))
        else:
            take_kw = min(bms_kw, limit_kw, self.accepted_kw)
        if vendor.ac_limit_is_current:
            from_input_kw = -self._inverter.ac_kw(-from_input_kw)
        if vendor.ac_limit_holds_pv:
            take_kw = min(take_kw, from_input_kw)
        elif has_input:
            take_kw = min(take_kw, from_input_kw + ac_surplus_kw)
        return min(take_kw, self._charger_max_kw)

    def add_dc_side(self, flow: Flow, setpoints: Mapping[str, float], bms_kw: float, dc: DcBus) -> Flow:
        """Complete a flow whose AC side is settled."""
        bank_kw = min(bms_kw, self.accepted_kw)
        take_kw = min(bank_kw, setpoints[self._limit]) if self._vendor.limit_holds_dc_pv else bank_kw
        flow.lacking_kw = flow.ac_lacking_kw - dc.surplus_kw
        flow.battery_dc_kw = dc.settle(flow.inverter_dc_kw, take_kw)
        flow.dc_sun_kw, flow.dc_loads_kw = dc.sun_kw, dc.loads_kw
        if self._has_arrays:
            flow.room_kw = max(bank_kw + flow.battery_dc_kw, 0.0)
        elif flow.live:
            most_kw = -self._inverter.ac_kw(-bank_kw) if self._on_dc_side else bank_kw
            flow.room_kw = max(min(most_kw, self._charger_max_kw) + flow.battery_kw, 0.0)
        return flow
