apiVersion: 1
providers:
  - name: gridhelm
    folder: gridhelm
    type: file
    options: {path: /etc/grafana/dashboards}
