"""What can be known of the deployment's files without Docker, Grafana or a running systemd."""

import json
import os
import re
import shutil
import subprocess
from itertools import combinations

import pytest
import yaml
from typer.main import get_command

from benchmarks.prometheus import SHIPPED, rewired
from service.cli.main import app
from tests.support.peers import need
from tests.support.sites import ROOT

DEPLOY = ROOT / "deploy"
PASSWORDS = {"POSTGRES_PASSWORD": "first/secret", "GRAFANA_PASSWORD": "second secret"}


def call(program, *arguments):
    need(program, shutil.which(program))
    environment = {"PATH": os.environ["PATH"]}
    return subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, env=environment)


@pytest.fixture
def compose(tmp_path):
    def compose(**passwords):
        (tmp_path / "env").write_text("".join(f"{name}={value}\n" for name, value in passwords.items()))
        return call("docker-compose", "--env-file", tmp_path / "env", "-f", ROOT / "docker-compose.yml", "config")

    return compose


def test_systemd_finds_no_fault_in_the_unit_and_little_exposure():
    unit = DEPLOY / "systemd/gridhelm.service"
    verified = call("systemd-analyze", "verify", unit)
    assert (verified.returncode, "gridhelm" in verified.stderr) == (0, False), verified.stderr
    assert call("systemd-analyze", "security", "--offline=true", "--threshold=20", unit).returncode == 0


def test_every_variable_that_the_files_set_is_one_that_gridhelm_reads():
    read = {parameter.envvar for parameter in get_command(app).commands["run"].params}
    files = [ROOT / "docker-compose.yml", DEPLOY / "Dockerfile", *(DEPLOY / "systemd").iterdir()]
    named = {name for path in files for name in re.findall(r"GRIDHELM_\w+", path.read_text())}
    assert "GRIDHELM_DATA_DIR" in named
    assert named <= read


@pytest.mark.parametrize("missing", PASSWORDS)
def test_compose_has_no_default_password(compose, missing):
    refused = compose(**PASSWORDS | {missing: ""})
    assert (refused.returncode != 0, missing in refused.stderr) == (True, True)


def test_compose_is_valid_listens_on_loopback_and_mounts_what_is_there(compose):
    done = compose(**PASSWORDS)
    assert done.returncode == 0, done.stderr
    services = yaml.safe_load(done.stdout)["services"]
    assert services.keys() >= {"gridhelm", "simulator", "postgres", "prometheus", "grafana"}
    assert services["gridhelm"]["environment"]["PGPASSWORD"] == services["postgres"]["environment"]["POSTGRES_PASSWORD"]
    for service in yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        mounts = [volume.partition(":")[0] for volume in service["volumes"] if volume.startswith(".")]
        assert all((ROOT / mount).exists() for mount in mounts)


def test_promtool_passes_the_configurations(tmp_path):
    (secret := tmp_path / "secret").write_text("x")
    secrets = {
        "prometheus.yml": ["/var/lib/gridhelm-token/prometheus"],
        "fleet-site.yml": ["/etc/prometheus/gridhelm-token", "/etc/prometheus/fleet-password"],
        "fleet-centre.yml": [],
    }
    configs = [rewired(name, tmp_path / name, dict.fromkeys(paths, secret)) for name, paths in secrets.items()]
    checked = call("promtool", "check", "config", *configs)
    assert checked.returncode == 0, checked.stderr


def test_each_alert_has_a_test_in_which_it_fires_and_they_pass():
    tested = call("promtool", "test", "rules", SHIPPED / "alerts.test.yml")
    assert tested.returncode == 0, tested.stdout + tested.stderr
    tests = yaml.safe_load((SHIPPED / "alerts.test.yml").read_text())["tests"]
    fired = {case["alertname"] for test in tests for case in test["alert_rule_test"] if case.get("exp_alerts")}
    assert fired == set(re.findall(r"- alert: (\w+)", (SHIPPED / "alerts.yml").read_text()))


@pytest.mark.parametrize("name", ["site", "fleet"])
def test_a_dashboards_panels_use_the_provisioned_source_and_do_not_overlap(name):
    [source] = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/prometheus.yml").read_text())["datasources"]
    panels = json.loads((DEPLOY / f"grafana/dashboards/{name}.json").read_text())["panels"]
    assert {panel["datasource"]["uid"] for panel in panels} == {source["uid"]}
    assert len({panel["id"] for panel in panels}) == len(panels)
    for one, other in combinations([panel["gridPos"] for panel in panels], 2):
        assert any(one[at] + one[size] <= other[at] or other[at] + other[size] <= one[at] for at, size in ("xw", "yh"))
