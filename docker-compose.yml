# gridhelm on a simulated plant, with PostgreSQL, Prometheus and Grafana. docs/install.md says how to start it.
x-gridhelm: &gridhelm
  build: {context: ., dockerfile: deploy/Dockerfile}
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
x-store: &store
  GRIDHELM_DATABASE_URL: postgresql://gridhelm@postgres/gridhelm
  PGPASSWORD: &password "${POSTGRES_PASSWORD:?put one of your own in .env}"
x-lasting: &lasting
  restart: unless-stopped
  logging: {driver: local}  # which rotates its files

services:
  # The simulator answers on loopback alone, so gridhelm shares its network: the name and the port are gridhelm's.
  simulator:
    <<: [*gridhelm, *lasting]
    command: [simulate, /etc/gridhelm/site.toml]
    volumes: ["./examples/site.toml:/etc/gridhelm/site.toml:ro"]
    healthcheck:
      test: [CMD, python, -c, "import socket; [socket.create_connection(('127.0.0.1', port)) for port in (15020, 14840)]"]
      interval: 10s
    networks:
      default: {aliases: [gridhelm]}
    ports: ["127.0.0.1:8480:8480"]

  gridhelm:
    <<: [*gridhelm, *lasting]
    command: [run, /etc/gridhelm/site.toml, --host, 0.0.0.0, --set, control.mode=auto]
    environment: *store
    network_mode: service:simulator
    volumes:
      - ./examples/site.toml:/etc/gridhelm/site.toml:ro
      - data:/var/lib/gridhelm
    stop_grace_period: 30s  # to leave the devices in their safe states
    depends_on:
      postgres: {condition: service_healthy}
      simulator: {condition: service_healthy}

  # Makes a viewer's token for Prometheus, once.
  token:
    <<: *gridhelm
    entrypoint: [sh, -c]
    command: ["test -s prometheus || gridhelm token create --name prometheus --role viewer > prometheus"]
    environment: *store
    volumes: ["token:/var/lib/gridhelm"]
    healthcheck: {disable: true}
    depends_on:
      gridhelm: {condition: service_healthy}

  postgres:
    <<: *lasting
    image: postgres:15-bookworm
    environment: {POSTGRES_USER: gridhelm, POSTGRES_PASSWORD: *password}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, gridhelm]
      interval: 5s
      retries: 24

  prometheus:
    <<: *lasting
    image: prom/prometheus:v2.53.0
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - token:/var/lib/gridhelm-token:ro
      - prometheus:/prometheus
    depends_on:
      token: {condition: service_completed_successfully}

  grafana:
    <<: *lasting
    image: grafana/grafana:11.6.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: "${GRAFANA_PASSWORD:?put one of your own in .env}"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/site.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

volumes: {data: {}, token: {}, postgres: {}, prometheus: {}, grafana: {}}
