# The fleet's server. Start it with --web.enable-remote-write-receiver, and a --web.config.file with TLS and passwords.
global:
  evaluation_interval: 30s

rule_files: [alerts.yml]

storage:
  tsdb:
    out_of_order_time_window: 24h  # takes what a site sends late, when its link is back
