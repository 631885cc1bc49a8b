"""Files from real portals and loggers, against the figures that were worked out for them elsewhere."""

import pytest

from tests.support.sites import CASES, needs_cases

pytestmark = needs_cases


def read(desk, name, column, *flags):
    return desk.imports((CASES / name).read_bytes(), "--column", column, "--dry-run", "--json", *flags).json


ENERGIES = [
    ("enphase_hourly.csv", "load_kw=Energy Consumed (Wh)", 10_014.2, "2022-10-11T22:00:00Z", 16_296),
    ("grafana_pv_meter.csv", "pv_kw=kWh.first", 634, "2026-02-13T11:00:00Z", 30 * 24),
    ("isolarcloud_monthly.csv", "load_kw=Load(kWh)", 556.6, "2024-08-31T22:00:00Z", 30),
    ("sma_webui_5min.csv", "pv_kw=Metering.TotWhOut", 600.5, "2025-06-29T22:00:00Z", 14 * 288 - 1),
]


@pytest.mark.parametrize(("name", "column", "kwh", "first", "rows"), ENERGIES)
def test_a_portals_energy(desk, name, column, kwh, first, rows):
    found = read(desk, f"exports/{name}", column)
    assert found["energy_kwh"] == {column.partition("=")[0]: pytest.approx(kwh, abs=0.05)}
    assert (found["first"], found["rows"]) == (first, rows)
    assert any("too coarse" in warning for warning in found["warnings"]) == (name == "isolarcloud_monthly.csv")


def test_a_weather_station_whose_header_names_its_zone(desk):
    found = read(desk, "exports/nrel_midc_1min.txt", "irradiance_w_m2=Global PSP [W/m^2]")
    assert (found["rows"], found["first"]) == (1440, "2018-10-14T07:00:00Z")
    assert found["series"]["irradiance_w_m2"]["max"] == pytest.approx(885.4, abs=0.05)


def test_pvgis_writes_utc_without_saying_so(desk):
    found = read(desk, "exports/pvgis_hourly.csv", "ambient_c=T2m")
    assert (found["rows"], found["first"]) == (14, "2016-01-01T00:10:00Z")
    assert found["series"]["ambient_c"]["mean"] == pytest.approx(4.04, abs=0.005)


def test_a_meters_year_with_both_changes_of_the_clocks_shows_that_its_times_are_ends(desk):
    desk.site.write_text(desk.site.read_text().replace("30", "300"))
    found = read(desk, "aargau/site-b.csv.gz", "load_kw=Overall_Consumption_Calc_kW")
    assert found["rows"] == 365 * 96
    assert any("ends of intervals" in warning for warning in found["warnings"])
    assert not any("gaps" in warning for warning in found["warnings"])
