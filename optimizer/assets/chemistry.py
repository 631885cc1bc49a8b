"""What a battery's chemistry says about its voltage and its tolerance of cold."""

from dataclasses import dataclass
from typing import Literal

ChemistryName = Literal["lfp", "nmc", "lead-acid"]


@dataclass(frozen=True)
class Chemistry:
    """Voltages are those of one cell."""

    nominal_v: float
    low_v: float  # a few percent of the charge are left, which is minutes more than a genset needs to take over
    full_v: float  # held with a small current, it shows that the bank is full
    min_charge_c: float  # colder lithium cells plate metal when they are charged, and a flat lead cell freezes


CHEMISTRIES: dict[ChemistryName, Chemistry] = {
    "lfp": Chemistry(nominal_v=3.2, low_v=3.1, full_v=3.45, min_charge_c=0.0),
    "nmc": Chemistry(nominal_v=3.7, low_v=3.35, full_v=4.1, min_charge_c=0.0),
    "lead-acid": Chemistry(nominal_v=2.0, low_v=1.92, full_v=2.35, min_charge_c=-20.0),
}
