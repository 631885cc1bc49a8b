"""What a battery's chemistry says about its voltage, its full charges and its tolerance of cold."""

from dataclasses import dataclass
from typing import Literal

ChemistryName = Literal["lfp", "nmc", "lead-acid"]

TAIL_C_RATE = 0.02  # a full bank takes less than this share of its capacity in an hour
LEAST_BULK_C_RATE = 0.05  # any less is a trickle
CHANCE_SOC = 0.9  # where the sun brings a bank so far, a full charge is cheap to finish
SPARE_H = 3.0  # a full charge is planned to end so long before it is due


@dataclass(frozen=True)
class Chemistry:
    """Voltages are those of one cell."""

    nominal_v: float
    low_v: float  # a few percent of the charge are left, which is minutes more than a genset needs to take over
    full_v: float  # held with a small current, it shows that the bank is full
    min_charge_c: float  # colder lithium cells plate metal when they are charged, and a flat lead cell freezes
    taper_h: float  # near full, the current is the charge that is missing, divided by this
    float_v: float  # the lowest at which a charger may hold a bank that is full
    hold_minutes: float  # at the full voltage, with the small current. For lead-acid this is the absorption time
    dip_minutes: float  # a longer break starts the hold again
    full_charge_days: float
    bulk_soc: float  # from about here on, the charge slows
    finish_hours: float  # from there to the end of the hold
    best_kept_full: bool = False  # lead plates sulphate at any lower SOC, while lithium cells age faster when full


CHEMISTRIES: dict[ChemistryName, Chemistry] = {
    "lfp": Chemistry(
        nominal_v=3.2,
        low_v=3.1,
        full_v=3.45,
        min_charge_c=0.0,
        taper_h=0.1,
        float_v=3.36,
        hold_minutes=15.0,
        dip_minutes=1.0,
        full_charge_days=14.0,
        bulk_soc=0.95,
        finish_hours=1.0,
    ),
    "nmc": Chemistry(
        nominal_v=3.7,
        low_v=3.35,
        full_v=4.1,
        min_charge_c=0.0,
        taper_h=0.3,
        float_v=4.0,
        hold_minutes=15.0,
        dip_minutes=1.0,
        full_charge_days=30.0,
        bulk_soc=0.9,
        finish_hours=1.5,
    ),
    "lead-acid": Chemistry(
        nominal_v=2.0,
        low_v=1.92,
        full_v=2.35,
        min_charge_c=-20.0,
        taper_h=1.0,
        float_v=2.18,
        hold_minutes=150.0,
        dip_minutes=90.0,
        full_charge_days=7.0,
        bulk_soc=0.8,
        finish_hours=5.0,
        best_kept_full=True,
    ),
}
