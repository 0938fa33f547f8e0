# Run ./configure first. See docs/tasks/install-with-docker.md.
# In .env, a value with $ or # needs single quotes. In local/site.env, quotes become part of the value.
name: h2swatch

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "5" }

services:
  server:
    <<: *service
    build: { context: .., dockerfile: docker/server.Dockerfile }
    init: true
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    stop_grace_period: 30s
    # Not on InfluxDB: alarms never wait for it.
    depends_on: [mosquitto]
    # Raw, or Compose would cut a password short at its first $.
    env_file: [{ path: local/site.env, format: raw }]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run ./configure}
      INFLUX_PASSWORD: ${INFLUX_SERVER_PASSWORD:?run ./configure}
      # While the disk is full the server listens on a second connection, which port 1883 does not allow.
      H2SWATCH_STANDBY_BROKER: mqtt://mosquitto:1884
      # A proxy on the host arrives from the gateway.
      FORWARDED_ALLOW_IPS: ${OUTSIDE_NET:-172.30.88}.1
    # The folder of site.toml, and writable: the settings pages replace the file by a rename.
    volumes: ["./local/site:/site", "./local/out:/out", "server:/data"]
    networks: [inside, outside]
    ports: ["127.0.0.1:8000:8000"]

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    read_only: true
    cap_drop: [ALL]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./local/mosquitto:/mosquitto/local:ro
      - mosquitto:/mosquitto/data
    networks: [inside, outside]
    ports: ["127.0.0.1:1883:1883", "${MQTT_TLS_BIND:-127.0.0.1}:8883:8883"]
    expose: ["1884"]
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "1883"]
      interval: 60s

  influxdb:
    <<: *service
    image: influxdb:2.7.12
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?run ./configure}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_ADMIN_TOKEN:?run ./configure}
      DOCKER_INFLUXDB_INIT_ORG: h2swatch
      DOCKER_INFLUXDB_INIT_BUCKET: h2swatch
      SERVER_PASSWORD: ${INFLUX_SERVER_PASSWORD:?run ./configure}
      GRAFANA_PASSWORD: ${INFLUX_GRAFANA_PASSWORD:?run ./configure}
      INFLUXD_REPORTING_DISABLED: "true"
    volumes:
      # If InfluxDB refuses the server's login, this script was skipped. Run ./configure, and then
      # docker compose exec influxdb sh /docker-entrypoint-initdb.d/logins.sh
      - ./influxdb-logins.sh:/docker-entrypoint-initdb.d/logins.sh:ro
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    networks: [inside]
    healthcheck:
      test: [CMD, influx, ping]
      interval: 30s

  grafana:
    <<: *service
    image: grafana/grafana:12.4.11
    cap_drop: [ALL]
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run ./configure}
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?run ./configure}
      GF_SERVER_ROOT_URL: ${GRAFANA_URL:-http://127.0.0.1:3000}
      GF_AUTH_ANONYMOUS_ENABLED: "false"
      GF_USERS_ALLOW_SIGN_UP: "false"
      GF_SNAPSHOTS_EXTERNAL_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      INFLUX_URL: http://influxdb:8086
      INFLUX_DATABASE: h2swatch
      INFLUX_TOKEN: grafana:${INFLUX_GRAFANA_PASSWORD:?run ./configure}
    volumes:
      - ../dashboards:/etc/grafana/h2swatch:ro
      - ../dashboards/provisioning:/etc/grafana/provisioning:ro
      - grafana:/var/lib/grafana
    networks: [inside, outside]
    ports: ["127.0.0.1:3000:3000"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 30s
      start_period: 60s

networks:
  inside:
    internal: true
  # Docker publishes no port of a container that is only on an internal network.
  outside:
    ipam:
      config:
        - subnet: ${OUTSIDE_NET:-172.30.88}.0/24

volumes:
  server:
  mosquitto:
  influxdb:
  influxdb-config:
  grafana:
