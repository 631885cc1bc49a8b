# For one site's Prometheus or a fleet's. Critical means that the lights are out or that nothing guards them.
groups:
  - name: gridhelm-service
    rules:
      # It carries itself forward, since a search through weeks of every site's samples would be slow.
      - record: site:gridhelm_last_seen_timestamp_seconds:max
        expr: >-
          max by (site) (timestamp(gridhelm_build_info))
          or max by (site) (last_over_time(site:gridhelm_last_seen_timestamp_seconds:max[1d])) > time() - 14 * 86400

      - alert: GridhelmSiteSilent
        expr: time() - site:gridhelm_last_seen_timestamp_seconds:max > 20 * 60
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has not been heard for 20 minutes. Its link, its PC or its power is down"

      - alert: GridhelmDown
        expr: up{job="gridhelm"} == 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "gridhelm at {{ or $labels.site $labels.instance }} does not answer, or refuses the token"

      - alert: GridhelmControlStalled
        expr: rate(gridhelm_control_cycles_total[5m]) == 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: the control loop completes no cycle"

      - alert: GridhelmControlLate
        expr: >-
          rate(gridhelm_control_lateness_seconds_bucket{le="0.1"}[30m])
          / ignoring (le) rate(gridhelm_control_lateness_seconds_count[30m]) < 0.99
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: over 1 % of control cycles begin 0.1 s late. The PC is overloaded"

      - alert: GridhelmNoPlan
        expr: gridhelm_plan_in_force == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has been on the fallback rule for 30 minutes"

      - alert: GridhelmTokensRefused
        expr: increase(gridhelm_refused_tokens_total[15m]) > 20
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} keeps refusing tokens. Its event log says from where"

  - name: gridhelm-plant
    rules:
      - alert: GridhelmBlackout
        expr: gridhelm_alarm_active{cause="blackout"}
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} is dark: its bus is dead"

      - alert: GridhelmLoadNotServed
        expr: gridhelm_alarm_active{cause=~"load_lost|shed"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: load is not served ({{ $labels.alarm }})"

      - alert: GridhelmBatteryAtRisk
        expr: gridhelm_alarm_active{cause=~"soc_low|soc_unknown|limits_unknown|battery_fault|cell_temperature"}
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: the battery needs attention ({{ $labels.alarm }})"

      - alert: GridhelmDeviceDown
        expr: gridhelm_device_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.device }} does not answer"

      # Every critical alarm that has no rule of its own, whether or not someone has seen it.
      - alert: GridhelmCriticalAlarm
        expr: gridhelm_alarm_severity{severity="critical", cause!="blackout", cause!~"load_lost|battery_fault"}
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} has the critical alarm {{ $labels.alarm }}"

      # Every alarm that has no rule of its own, so that one of a later version is not missed.
      - alert: GridhelmAlarmUnacknowledged
        expr: >-
          gridhelm_alarm_acknowledged{
            cause!="blackout",
            cause!~"load_lost|shed|soc_low|soc_unknown|limits_unknown|battery_fault|cell_temperature|device"
          } == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: nobody has acknowledged the alarm {{ $labels.alarm }}"
