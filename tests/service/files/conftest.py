import pytest

from tests.support.commands import gridhelm

SITE = """
site = {name = "Test", timezone = "Europe/Berlin", latitude = 48, longitude = 11}
planning = {step_minutes = 60, horizon_hours = 4}
load = [{}]
pv = [{rated_kw = 30}]
genset = [{rated_kw = 20, cost_per_kwh = 0.5}]
battery = [{capacity_kwh = 100, charge_max_kw = 30, discharge_max_kw = 30, soc_min = 0.2, soc_max = 0.9}]
grid = {import_max_kw = 30, import_price = 0.2}
"""


class Desk:
    """A site file and its data folder, as a user has them."""

    def __init__(self, folder):
        self.site, self.data, self.file = folder / "site.toml", folder / "data", folder / "export.csv"
        self.site.write_text(SITE)

    def imports(self, content, *flags):
        self.file.write_bytes(content.encode() if isinstance(content, str) else content)
        return gridhelm("import", self.site, self.file, "--data-dir", self.data, *flags)

    def exports(self, *flags):
        return gridhelm("export", self.site, "--data-dir", self.data, *flags)


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
