"""When to give up a top-up that does not end, as with a charger whose voltage is too low or a meter that is wrong."""

from collections.abc import Mapping
from dataclasses import replace

from optimizer.assets import Battery
from optimizer.assets.chemistry import CHEMISTRIES, LEAST_BULK_C_RATE, TAIL_C_RATE
from service.care.charge_record import ChargeRecord

LONGEST_H = 24.0
TRICKLE_EXTRA_H = 1.5  # beyond the time that the slow end of a charge usually takes
MOST_SOC_ERROR = 0.5  # a bank that takes so much more than its SOC leaves room for is not storing it


class TopUpLimit:
    def __init__(self, battery: Battery) -> None:
        self._battery, self._chemistry = battery, CHEMISTRIES[battery.chemistry or "lfp"]
        self._highest_c_rate = self._taken_near_full = 0.0  # in this top-up

    def count(self, record: ChargeRecord, values: Mapping[str, float], hours: float, *, flat_out: bool) -> ChargeRecord:
        """The record after so many more hours. Gensets that run `flat_out` explain a slow charge."""
        battery, chemistry = self._battery, self._chemistry
        if not record.topped_up_h:
            self._highest_c_rate = self._taken_near_full = 0.0
        c_rate = -values[battery.series("kw")] / battery.full_kwh
        self._highest_c_rate = max(self._highest_c_rate, c_rate)
        if values[battery.series("soc")] >= chemistry.bulk_soc:
            self._taken_near_full += c_rate * hours

        # A small charger is slow throughout. It is a trickle only once the current has fallen or the voltage is up.
        voltage_v = values.get(battery.series("voltage_v"), 0.0)
        tapering = c_rate < max(self._highest_c_rate, TAIL_C_RATE) / 2 or 0 < (battery.full_v or 0.0) <= voltage_v
        trickles = c_rate < LEAST_BULK_C_RATE and tapering and not flat_out
        trickled_h = record.trickled_h + (hours if trickles else 0.0)
        if (
            record.topped_up_h > LONGEST_H
            or trickled_h > chemistry.finish_hours + TRICKLE_EXTRA_H
            or self._taken_near_full > 1 - chemistry.bulk_soc + MOST_SOC_ERROR
        ):
            return record.given_up()
        return replace(record, topped_up_h=record.topped_up_h + hours, trickled_h=trickled_h)
