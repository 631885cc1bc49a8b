"""Phrases that both events and alarms use, by the value of the parameter that they stand for."""

BLACKOUT_CAUSES = {
    "cut_off": "the inverter has probably cut off on a flat battery",
    "overload": "an overload has probably tripped the supply",
    "genset_lost": "the genset that carried the load has dropped out",
    "unknown": "the cause is not known",
}

GENSET_PHASES = {  # the other phases read as they are named
    "warming_up": "warming up",
    "cooling_down": "cooling down",
    "running_unasked": "running unasked",
    "pausing": "pausing before another start",
    "locked_out": "locked out",
    "no_fuel": "out of fuel",
    "not_in_auto": "not in auto",
    "unheard": "not heard",
}

JOBS = {"storage_values": "Storage values", "exchange": "Promised exchange"}
