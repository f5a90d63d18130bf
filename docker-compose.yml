# A whole station on simulated hardware. For real devices add docker-compose.devices.yml.
#   deploy/docker/make-env && docker compose up --build
# The station uses the host's network, so that one station.toml serves here and under systemd.
# Everything listens on 127.0.0.1 only, unless your own [dashboard] says otherwise.

x-container: &container
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local
    options: {max-size: 2m, max-file: "3"}

x-sodarcal: &sodarcal
  <<: *container
  build: {context: ., dockerfile: deploy/docker/Dockerfile}
  network_mode: host
  init: true
  read_only: true
  cap_drop: [ALL]
  tmpfs: [/tmp]
  environment: &secrets
    SODARCAL_RAM_DIR: /run/sodarcal
    SODARCAL_MQTT_PASSWORD: ${STATION_PASSWORD:?run deploy/docker/make-env}
    SODARCAL_INFLUX_PASSWORD: ${INFLUX_WRITER_PASSWORD:?run deploy/docker/make-env}
  volumes: ["data:/var/lib/sodarcal", "terminals:/dev/pts", "ram:/run/sodarcal"]

x-service: &service
  <<: *sodarcal
  depends_on:
    mosquitto: {condition: service_healthy}
    simulator: {condition: service_healthy}

x-health: &health
  interval: 30s
  timeout: 20s
  start_period: 10m

services:
  simulator:
    <<: *sodarcal
    command: >-
      sodarcal simulate --hardware-only --out /var/lib/sodarcal --station ${STATION:-trailer-1}
      --broker 127.0.0.1 --broker-user station
      --influx http://127.0.0.1:8086 --influx-user station
    depends_on:
      mosquitto: {condition: service_healthy}
    healthcheck: {<<: *health, test: healthy live/truth}

  conductor:
    <<: *service
    command: sodarcal run conductor
    healthcheck: {<<: *health, test: healthy status/conductor}
  sodar:
    <<: *service
    command: sodarcal run sodar
    healthcheck: {<<: *health, test: healthy status/sodar}
  tilt:
    <<: *service
    command: run-tilt
    healthcheck: {<<: *health, test: healthy status/tilt}
  weather:
    <<: *service
    command: sodarcal run weather
    healthcheck: {<<: *health, test: healthy status/weather}
  transponder:
    <<: *service
    command: sodarcal run transponder
    healthcheck: {<<: *health, test: healthy status/transponder}
  slm:
    <<: *service
    command: sodarcal run slm
    healthcheck: {<<: *health, test: healthy status/slm}
  analyzer:
    <<: *service
    command: sodarcal run analyzer
    healthcheck: {<<: *health, test: healthy status/analyzer}
  recorder:
    <<: *service
    command: sodarcal run recorder
    healthcheck: {<<: *health, test: healthy status/recorder}
  # On the host's 127.0.0.1:8080.
  dashboard:
    <<: *service
    command: sodarcal run dashboard
    environment:
      <<: *secrets
      SODARCAL_DASHBOARD_PASSWORD: ${DASHBOARD_PASSWORD:?run deploy/docker/make-env}
      SODARCAL_ALERT_URLS: ${ALERT_URLS:-}
    healthcheck: {<<: *health, test: healthy status/dashboard}

  broker-files:
    build: {context: ., dockerfile: deploy/docker/Dockerfile}
    command: broker-files /mosquitto/config
    user: root
    network_mode: none
    environment:
      STATION: ${STATION:-trailer-1}
      STATION_PASSWORD: ${STATION_PASSWORD:?run deploy/docker/make-env}
      OPERATOR_PASSWORD: ${OPERATOR_PASSWORD:?run deploy/docker/make-env}
      VIEWER_PASSWORD: ${VIEWER_PASSWORD:?run deploy/docker/make-env}
    volumes: ["broker:/mosquitto/config"]

  mosquitto:
    <<: *container
    image: eclipse-mosquitto:2.0.20
    network_mode: host
    depends_on:
      broker-files: {condition: service_completed_successfully}
    volumes: ["broker:/mosquitto/config"]
    healthcheck: {<<: *health, test: nc -z 127.0.0.1 1883}

  influxdb:
    <<: *container
    image: influxdb:1.8.10
    ports: ["127.0.0.1:8086:8086"]
    environment:
      INFLUXDB_DB: sodarcal
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_HTTP_PPROF_ENABLED: "false"
      INFLUXDB_MONITOR_STORE_ENABLED: "false"
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?run deploy/docker/make-env}
      INFLUXDB_WRITE_USER: station
      INFLUXDB_WRITE_USER_PASSWORD: ${INFLUX_WRITER_PASSWORD:?run deploy/docker/make-env}
      INFLUXDB_READ_USER: reader
      INFLUXDB_READ_USER_PASSWORD: ${INFLUX_READER_PASSWORD:?run deploy/docker/make-env}
    volumes: ["influxdb:/var/lib/influxdb"]
    healthcheck: {<<: *health, test: "curl -fs http://127.0.0.1:8086/ping"}

  grafana:
    <<: *container
    image: grafana/grafana:11.6.0
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      influxdb: {condition: service_healthy}
    environment:
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run deploy/docker/make-env}
      INFLUX_READER_PASSWORD: ${INFLUX_READER_PASSWORD:?run deploy/docker/make-env}
    volumes:
      - grafana:/var/lib/grafana
      - ./deploy/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/providers:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/sodarcal:ro
    healthcheck: {<<: *health, test: "wget -qO /dev/null http://127.0.0.1:3000/api/health"}

volumes:
  broker:
  data:
  grafana:
  influxdb:
  # What the disk has not taken yet. It must outlive a container, but not a reboot.
  ram:
    driver_opts: {type: tmpfs, device: tmpfs, o: "mode=1777"}
  # The simulator's serial ports are pseudo-terminals, which containers do not otherwise share.
  terminals:
    driver_opts: {type: devpts, device: devpts, o: "newinstance,ptmxmode=0666,mode=0620"}
