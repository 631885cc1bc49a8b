# One site, as in docker-compose.yml.
global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: gridhelm
    authorization:
      credentials_file: /var/lib/gridhelm-token/prometheus
    static_configs:
      - targets: ["gridhelm:8480"]
