"""The inverter/charger of the first battery: its losses, and the three ways in which it shuts down."""

import math
from typing import Literal

from optimizer.assets import Battery
from simulator.realistic.bank import Bank
from simulator.realistic.overload import OverloadRelay

Shutdown = Literal["cut_off", "overload", "overheated"]

IDLE_SHARE = 0.005  # of the rating
OVERLOAD_CONSTANT_S = 12.5  # 110 % for a minute, 150 % for 10 s, 300 % for 1.6 s
CUT_OFF_DELAY_S = 3.0
# The heat sink: its rise over the ambient air at the rated power, and how slowly it follows.
RISE_K, RISE_WITHOUT_FAN_K, HEATING_S = 40.0, 160.0, 900.0
RESTART_C, ALARM_C, SHUTDOWN_C = 70.0, 80.0, 95.0


class Inverter:
    """Powers are positive when discharging. While it is shut down it still charges, and passes a genset through.

    Settable: `restart_s` is its pause after any shutdown, and `heat_sink_c` raises its heat alarm above 80.
    """

    def __init__(self, spec: Battery, bank: Bank) -> None:
        self._spec, self._bank = spec, bank
        self._idle_kw = 0.0 if spec.inverter else IDLE_SHARE * spec.discharge_max_kw  # a loss curve includes it
        self._relay = OverloadRelay(OVERLOAD_CONSTANT_S)
        self._low_for_s = self._off_for_s = self._loading = 0.0
        self.shutdown: Shutdown | None = None
        self.restart_s, self.heat_sink_c = 30.0, 30.0

    @property
    def overload_alarm(self) -> bool:
        return self._loading > 1 or self.shutdown == "overload"

    @property
    def heat_alarm(self) -> bool:
        return self.heat_sink_c > ALARM_C or self.shutdown == "overheated"

    def dc_kw(self, ac_kw: float) -> float:
        return self._spec.dc_kw(ac_kw) + self._idle_kw

    def ac_kw(self, dc_kw: float) -> float:
        return self._spec.ac_kw(dc_kw - self._idle_kw)

    def try_restart(self, own_dc_kw: float, dc_kw: float) -> None:
        """After a cut-off it needs the voltage to recover, or a genset or the grid to have begun charging.

        Here and below, `dc_kw` is the battery's power, and `own_dc_kw` the inverter's part of it.
        """
        if self.shutdown is None or self._off_for_s < self.restart_s:
            return
        if self.shutdown == "cut_off" and own_dc_kw >= 0 and self._bank.cell_v(dc_kw) < self._bank.cell.restart_v:
            return
        if self.shutdown != "overheated" or self.heat_sink_c < RESTART_C:
            self.shutdown = None

    def lasts_s(self, loading: float, dc_kw: float) -> float:
        """How long until it shuts down. `loading` is its power over the lower of its rating and the BMS's limit."""
        cut_off_s = max(CUT_OFF_DELAY_S - self._low_for_s, 0.0) if self._is_low(dc_kw) else math.inf
        return min(self._relay.trips_in_s(loading), cut_off_s)

    def run(
        self, seconds: float, loading: float, own_dc_kw: float, dc_kw: float, ambient_c: float, *, fan: bool
    ) -> None:
        """Call it before the battery's own step, so that it sees the same voltage as `lasts_s` did."""
        rise_k = (RISE_K if fan else RISE_WITHOUT_FAN_K) * (self.ac_kw(own_dc_kw) / self._spec.discharge_max_kw) ** 2
        self.heat_sink_c += (ambient_c + rise_k - self.heat_sink_c) * -math.expm1(-seconds / HEATING_S)
        self._loading, low = loading, self._is_low(dc_kw)
        cuts_off = low and seconds >= CUT_OFF_DELAY_S - self._low_for_s
        self._low_for_s = self._low_for_s + seconds if low and not cuts_off else 0.0
        self._off_for_s = self._off_for_s + seconds if self.shutdown else 0.0
        if self._relay.carry(loading, seconds):
            self.shutdown = "overload"
        elif cuts_off:
            self.shutdown = "cut_off"
        elif self.heat_sink_c > SHUTDOWN_C:
            self.shutdown = "overheated"

    def _is_low(self, dc_kw: float) -> bool:
        return self.shutdown is None and dc_kw > 0 and self._bank.cell_v(dc_kw) < self._bank.cell.cut_off_v
