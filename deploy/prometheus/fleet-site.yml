# On each site's PC. It dials out, so the site needs no address that can be reached.
global:
  scrape_interval: 30s
  external_labels:
    site: Demo village  # the site file's site.name. It goes on `up`, which gridhelm cannot label itself

scrape_configs:
  - job_name: gridhelm
    authorization:
      credentials_file: /etc/prometheus/gridhelm-token
    static_configs:
      - targets: ["127.0.0.1:8480"]

remote_write:
  - url: https://fleet.example.org:9090/api/v1/write
    basic_auth:
      username: demo-village
      password_file: /etc/prometheus/fleet-password
    metadata_config: {send: false}
    queue_config:  # few and large requests, since the link is paid by the byte
      batch_send_deadline: 120s
      max_samples_per_send: 2000
      max_shards: 1
      max_backoff: 60s
