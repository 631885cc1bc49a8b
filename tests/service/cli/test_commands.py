import pytest

from tests.support.commands import gridhelm
from tests.support.sites import ROOT

PLAN = ("plan", ROOT / "examples/site.toml", "--forecast", ROOT / "examples/forecast.csv")


def test_plan_prints_a_summary_and_draws_a_chart_in_which_text_stays_text(tmp_path):
    outcome = gridhelm(*PLAN, "--chart", tmp_path / "plan.html", "--set", "site.name=[red]<a href='x'>")
    page = (tmp_path / "plan.html").read_text()
    assert "[red]<a href='x'>: 24 hours" in outcome.out
    assert "Errors of load_kw: the prior" in outcome.out
    assert "[red]&lt;a href" in page
    assert '"name":"95 %"' in page
    assert "<script src=" not in page


def test_plan_fits_errors_to_a_history(tmp_path):
    rows = (f"2026-03-{1 + hour // 24:02} {hour % 24:02}:00,{5 + hour * 7 % 5},0" for hour in range(240))
    (tmp_path / "past.csv").write_text("\n".join(["time,load_kw,pv_kw", *rows]))
    outcome = gridhelm(*PLAN, "--history", tmp_path / "past.csv")
    assert "Errors of load_kw: ARMA" in outcome.out
    assert "Errors of ambient_c: the prior" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*PLAN[:3], "missing.csv"), "missing.csv: cannot be read"),
        ((*PLAN, "--covariance", "wind_kw=x.csv"), "SERIES is one of load_kw, pv_kw, ambient_c"),
        (("run", ROOT / "service/demo/site.toml"), "lists no [[device]]"),
        (("simulate", PLAN[1], "--set", "device.bms.url=opc.tcp://bms.invalid"), "loopback only"),
        (("demo", "--speed", "0"), "above 0"),
        (("demo", "--from", "tomorrow"), "must be a date like 2026-03-20"),
    ],
)
def test_bad_input_ends_with_code_2(arguments, message):
    outcome = gridhelm(*arguments)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
