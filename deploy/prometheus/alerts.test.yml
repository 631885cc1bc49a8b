# promtool test rules alerts.test.yml. In each test, site a is ill, and site b is well or only briefly ill.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: A silent site stays in sight for longer than the rule looks back, and clears when it returns
    interval: 1m
    input_series:
      - {series: 'gridhelm_build_info{site="a"}', values: 1x10 _x1600 1x10}
      - {series: 'gridhelm_build_info{site="b"}', values: 1x1630}
    alert_rule_test:
      - {eval_time: 29m, alertname: GridhelmSiteSilent}
      - eval_time: 32m
        alertname: GridhelmSiteSilent
        exp_alerts: &silent
          - exp_labels: {site: a, severity: warning}
            exp_annotations: {summary: "a has not been heard for 20 minutes. Its link, its PC or its power is down"}
      - {eval_time: 26h, alertname: GridhelmSiteSilent, exp_alerts: *silent}
      - {eval_time: 27h, alertname: GridhelmSiteSilent}

  - name: A service that is down alerts, and one that restarts does not
    interval: 1m
    input_series:
      - {series: 'up{job="gridhelm", instance="a:8480"}', values: 1 0x9}
      - {series: 'up{job="gridhelm", instance="b:8480"}', values: 1 1 1 1 0 0 1x4}
      - {series: 'up{job="other", instance="c:9100"}', values: 0x10}
    alert_rule_test:
      - eval_time: 5m
        alertname: GridhelmDown
        exp_alerts:
          - exp_labels: {job: gridhelm, instance: "a:8480", severity: critical}
            exp_annotations: {summary: "gridhelm at a:8480 does not answer, or refuses the token"}

  - name: A stalled loop alerts, and a counter that is reset does not
    interval: 1m
    input_series:
      - {series: 'gridhelm_control_cycles_total{site="a"}', values: 0+60x4 240x10}
      - {series: 'gridhelm_control_cycles_total{site="b"}', values: 0+60x8 0+60x6}
    alert_rule_test:
      - {eval_time: 6m, alertname: GridhelmControlStalled}
      - eval_time: 11m
        alertname: GridhelmControlStalled
        exp_alerts:
          - exp_labels: {site: a, severity: critical}
            exp_annotations: {summary: "a: the control loop completes no cycle"}

  - name: Two late cycles in a hundred alert, and one in two hundred does not
    interval: 1m
    input_series:
      - {series: 'gridhelm_control_lateness_seconds_bucket{site="a", le="0.1"}', values: 0+98x60}
      - {series: 'gridhelm_control_lateness_seconds_count{site="a"}', values: 0+100x60}
      - {series: 'gridhelm_control_lateness_seconds_bucket{site="b", le="0.1"}', values: 0+199x60}
      - {series: 'gridhelm_control_lateness_seconds_count{site="b"}', values: 0+200x60}
    alert_rule_test:
      - eval_time: 40m
        alertname: GridhelmControlLate
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations: {summary: "a: over 1 % of control cycles begin 0.1 s late. The PC is overloaded"}

  - name: The fallback rule alerts when it lasts
    interval: 1m
    input_series:
      - {series: 'gridhelm_plan_in_force{site="a"}', values: 0x40}
      - {series: 'gridhelm_plan_in_force{site="b"}', values: 1x20 0x20}
    alert_rule_test:
      - eval_time: 35m
        alertname: GridhelmNoPlan
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations: {summary: a has been on the fallback rule for 30 minutes}

  - name: A stream of wrong tokens alerts, and a few slips do not
    interval: 1m
    input_series:
      - {series: 'gridhelm_refused_tokens_total{site="a"}', values: 0+5x15}
      - {series: 'gridhelm_refused_tokens_total{site="b"}', values: 100x5 103x10}
    alert_rule_test:
      - eval_time: 15m
        alertname: GridhelmTokensRefused
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations: {summary: a keeps refusing tokens. Its event log says from where}

  - name: Each alarm of the plant reaches one rule
    interval: 1m
    input_series:
      - {series: 'gridhelm_alarm_active{site="a", alarm="shed:mill", cause="shed"}', values: 1x20}
      - {series: 'gridhelm_alarm_acknowledged{site="a", alarm="shed:mill", cause="shed"}', values: 0x20}
      - {series: 'gridhelm_alarm_active{site="a", alarm="soc_low", cause="soc_low"}', values: 1x20}
      - {series: 'gridhelm_alarm_acknowledged{site="a", alarm="soc_low", cause="soc_low"}', values: 0x20}
      - {series: 'gridhelm_alarm_active{site="a", alarm="genset:big", cause="genset"}', values: 1x20}
      - {series: 'gridhelm_alarm_acknowledged{site="a", alarm="genset:big", cause="genset"}', values: 0x20}
      - {series: 'gridhelm_device_up{site="a", device="bms"}', values: 0x20}
      - {series: 'gridhelm_alarm_active{site="b", alarm="soc_low", cause="soc_low"}', values: _x15 1x4}
      - {series: 'gridhelm_alarm_acknowledged{site="b", alarm="clock", cause="clock"}', values: 0x10 1x10}
      - {series: 'gridhelm_device_up{site="b", device="bms"}', values: 1x15 0x4}
    alert_rule_test:
      - eval_time: 18m
        alertname: GridhelmLoadNotServed
        exp_alerts:
          - exp_labels: {site: a, alarm: "shed:mill", cause: shed, severity: critical}
            exp_annotations: {summary: "a: load is not served (shed:mill)"}
      - eval_time: 18m
        alertname: GridhelmBatteryAtRisk
        exp_alerts:
          - exp_labels: {site: a, alarm: soc_low, cause: soc_low, severity: critical}
            exp_annotations: {summary: "a: the battery needs attention (soc_low)"}
      - eval_time: 18m
        alertname: GridhelmDeviceDown
        exp_alerts:
          - exp_labels: {site: a, device: bms, severity: warning}
            exp_annotations: {summary: "a: bms does not answer"}
      - eval_time: 18m
        alertname: GridhelmAlarmUnacknowledged
        exp_alerts:
          - exp_labels: {site: a, alarm: "genset:big", cause: genset, severity: warning}
            exp_annotations: {summary: "a: nobody has acknowledged the alarm genset:big"}

  - name: A blackout alerts at once and under one name, and another critical alarm once it has lasted
    interval: 1m
    input_series:
      - {series: 'gridhelm_alarm_active{site="a", alarm="blackout", cause="blackout"}', values: 1x5}
      - {series: 'gridhelm_alarm_severity{site="a", alarm="blackout", cause="blackout", severity="critical"}', values: 1x5}
      - {series: 'gridhelm_alarm_severity{site="a", alarm="control", cause="control", severity="critical"}', values: 1x5}
      - {series: 'gridhelm_alarm_severity{site="b", alarm="disk", cause="disk", severity="warning"}', values: 1x5}
    alert_rule_test:
      - eval_time: 0m
        alertname: GridhelmBlackout
        exp_alerts:
          - exp_labels: {site: a, alarm: blackout, cause: blackout, severity: critical}
            exp_annotations: {summary: "a is dark: its bus is dead"}
      - {eval_time: 1m, alertname: GridhelmCriticalAlarm}
      - eval_time: 3m
        alertname: GridhelmCriticalAlarm
        exp_alerts:
          - exp_labels: {site: a, alarm: control, cause: control, severity: critical}
            exp_annotations: {summary: "a has the critical alarm control"}
