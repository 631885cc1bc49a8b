"""A small site on each vendor's equipment."""

from tests.support.sites import make_site

URL = "modbus-tcp://127.0.0.1"
BANKS = {
    "victron": {"chemistry": "lfp", "nominal_v": 51.2},
    "sunny-island": {"chemistry": "lead-acid", "nominal_v": 48.0, "soc_min": 0.4},
    "deye": {"chemistry": "lfp", "nominal_v": 51.2},
}
DEVICES = {
    "victron": {
        "victron-gx": ["load", "pv", "battery", "genset"],
        "victron-generator": ["genset"],
        "victron-inverter": ["battery"],
    },
    "sunny-island": {"sma-sunny-island": ["load", "battery", "genset"], "sma-pv": ["pv"]},
    "deye": {"deye-three-phase": ["load", "pv", "battery", "genset"]},
}


def vendor_site(vendor, battery=None, more_devices=None, **tables):
    """100 kWh behind 30 kW, with 30 kW of PV and a genset of 20 kW. The PV's coupling is left to the devices."""
    devices = [
        {"name": profile, "profile": profile, "url": URL, "unit": unit, "assets": assets}
        for unit, (profile, assets) in enumerate((DEVICES[vendor] | (more_devices or {})).items(), 1)
    ]
    return make_site(battery=BANKS[vendor] | (battery or {}), device=devices, **tables)
