"""Prometheus metrics, taken from the service at each scrape."""

from collections.abc import Iterator, Mapping

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from service.runtime import Service

FORECAST_SCORES = (
    ("forecast_rms_error", "rms_error", "RMS error of the forecast, in the unit of its series"),
    ("forecast_bias", "bias", "Mean of forecast less outcome, in the unit of its series"),
    ("forecast_coverage_ratio", "coverage", "Share of outcomes within the 90 % band"),
    ("forecast_outcomes", "outcomes", "Outcomes behind the forecast's scores, a week's worth at most"),
)


class ServiceCollector(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        service, one, many = self._service, self._one, self._many
        setpoints = {name: setpoint.value for name, setpoint in service.control.setpoints.items()}
        links = [link for poller in service.pollers for link in poller.links]
        up = {link.device.name: link.error is None and link.answered_at_s is not None for link in links}
        outcomes = {outcome: service.plans.outcomes[outcome] for outcome in ("optimal", "best_effort", "failed")}

        yield many("reading", "The latest good reading, in the unit of its name", "series", service.readings.good())
        yield many("setpoint", "The controller's setpoint, in the unit of its name", "series", setpoints)
        yield many("device_up", "1 while the device answers", "device", up)
        yield many("alarm_active", "1 for each alarm that is raised", "alarm", dict.fromkeys(service.alarms.active, 1))
        yield one("auto_mode", "1 in auto mode, 0 in observe mode", service.operator.mode == "auto")
        yield one("control_cycles_total", "Control cycles", service.control.cycles)
        yield many("stored_rows_total", "Rows written to the store", "table", service.journal.written)
        yield many("plans_total", "Attempts to plan", "outcome", outcomes)
        yield one("plan_in_force", "1 while a plan is followed, 0 on the fallback rule", bool(service.plans.in_force()))
        if latest := service.plans.latest:
            yield one("plan_age_seconds", "Time since the last plan", service.plans.age_s)
            yield one("plan_solve_seconds", "Time that the last plan took to build and solve", latest.solve_s)
            yield many("plan_probability_ratio", "Probability that a limit holds", "limit", latest.plan.probability)
        yield from self._forecasts()

    def _forecasts(self) -> Iterator[Metric]:
        site, plans = self._service.site, self._service.plans
        fresh, scores = plans.outside.fresh(), plans.scoreboard.scores()
        outside = {name: name in fresh for name in site.uncertain_series}
        yield self._many("forecast_outside", "1 while an outside forecast is fresh", "series", outside)
        for name, field, text in FORECAST_SCORES:
            family = _family(name, text, ["site", "series", "lead"])
            for labels, score in scores.items():
                family.add_metric([site.site.name, *labels], getattr(score, field))
            yield family

    def _one(self, name: str, text: str, value: float) -> Metric:
        family = _family(name, text, ["site"])
        family.add_metric([self._service.site.site.name], float(value))
        return family

    def _many(self, name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
        family = _family(name, text, ["site", label])
        for key, value in values.items():
            family.add_metric([self._service.site.site.name, key], float(value))
        return family


def _family(name: str, text: str, labels: list[str]) -> CounterMetricFamily | GaugeMetricFamily:
    return (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(
        f"gridhelm_{name}", text, labels=labels
    )
