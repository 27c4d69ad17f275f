# A whole system on one machine, to try things on. Its one broker keeps no second copy of anything.
#
#   export STREAM_AGG_TOKEN=$(openssl rand -hex 16)
#   docker compose -f deploy/compose.yaml up --build
name: stream-agg

x-stream-agg: &stream-agg
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment: &environment
    STREAM_AGG_KAFKA: kafka:19092
  volumes: ["./simulated.toml:/etc/stream-agg.toml:ro"]
  depends_on:
    kafka:
      condition: service_healthy
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  kafka:
    image: apache/kafka:4.3.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # HOST is for programs outside the stack: --kafka 127.0.0.1:9092
      KAFKA_LISTENERS: HOST://:9092,STACK://:19092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,STACK://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,STACK:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      start_period: 60s

  worker:
    <<: *stream-agg
    command: [run, --config, /etc/stream-agg.toml, --http, "0.0.0.0:9464"]
    deploy:
      replicas: 2
    stop_grace_period: 60s
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:9464/healthz")
      start_period: 30s

  feed:
    <<: *stream-agg
    init: true
    entrypoint: [sh, -c]
    command: ["stream-agg simulate --live --areas 4 --vehicles 400 | stream-agg send -"]

  postgres:
    image: postgis/postgis:17-3.5
    restart: unless-stopped
    ports: ["127.0.0.1:15432:5432"]
    volumes: ["postgres:/var/lib/postgresql/data"]
    environment:
      POSTGRES_USER: recorder
      POSTGRES_DB: history
      # It is read only when the volume is new.
      POSTGRES_PASSWORD: &password ${STREAM_AGG_DB_PASSWORD:-history}

  recorder:
    <<: *stream-agg
    command: [record, --http, "0.0.0.0:9465"]
    environment:
      <<: *environment
      STREAM_AGG_TO: &history postgresql://recorder@postgres:5432/history
      PGPASSWORD: *password

  map:
    <<: *stream-agg
    command: [view, --config, /etc/stream-agg.toml, --http, "0.0.0.0:8080"]
    ports: ["127.0.0.1:8080:8080"]
    environment:
      <<: *environment
      STREAM_AGG_TOKEN: ${STREAM_AGG_TOKEN:?set it to a long random text, which the map asks for}
      STREAM_AGG_HISTORY: *history
      PGPASSWORD: *password

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/stream-agg.json

volumes:
  kafka:
  postgres:
