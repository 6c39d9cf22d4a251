# A bench in three containers: Mosquitto, three emulated kits, and the village around them for a day.
#
#   export FEEDERLAB_MQTT_PASSWORD=...
#   docker compose up --build --exit-code-from bench
#   docker compose cp bench:/home/bench/results .
name: feederlab

x-login: &login
  FEEDERLAB_MQTT_USERNAME: feederlab
  FEEDERLAB_MQTT_PASSWORD: ${FEEDERLAB_MQTT_PASSWORD:-}

x-feederlab: &feederlab
  build: .
  init: true
  environment: *login
  depends_on:
    broker: {condition: service_healthy}

services:
  broker:
    image: eclipse-mosquitto:2
    # The password file is made by the user that reads it: Mosquitto cannot open one that root owns.
    user: "1883:1883"
    environment: *login
    command:
      - sh
      - -ec
      - |
        : "$${FEEDERLAB_MQTT_PASSWORD:?choose a password for the broker}"
        umask 077
        cd "$$(mktemp -d)"
        printf '%s:%s\n' "$$FEEDERLAB_MQTT_USERNAME" "$$FEEDERLAB_MQTT_PASSWORD" > users
        mosquitto_passwd -U users
        printf '%s\n' "user $$(id -un)" "listener 1883" "password_file $$PWD/users" "set_tcp_nodelay true" > conf
        exec mosquitto -c conf
    ports: ["127.0.0.1:1883:1883"]
    healthcheck:
      test: mosquitto_pub -u "$$FEEDERLAB_MQTT_USERNAME" -P "$$FEEDERLAB_MQTT_PASSWORD" -t health -n
      interval: 2s
      retries: 15

  kits:
    <<: *feederlab
    command: feederlab emulate --broker mqtt://broker:1883 --device h1 --device h2 --device h3

  bench:
    <<: *feederlab
    command: >-
      feederlab bench village --broker mqtt://broker:1883 --speed max
      --set days=1 --set bench.allow_speedup=true --set "bench.devices={h1: {}, h2: {}, h3: {}}"
    volumes: ["results:/home/bench/results"]

volumes:
  results:
