# A scheduler and two workers. From the repository's root:
#
#   docker compose -f container/compose.yaml up --build --wait
#   docker compose -f container/compose.yaml run --rm client -f /sql/train.sql --var input=/data/avazu_sample.csv
#
# A cluster has no authentication, so no port is published. The addresses are fixed because a worker tells the others
# the one that it listens on.
name: ctrsql

x-node: &node
  image: ctrsql
  pull_policy: never
  # A worker ends at SIGTERM only if it is not process 1.
  init: true
  volumes:
    - ${CTRSQL_LOGS:-../data}:/data:ro
    - ../sql:/sql:ro
    - stage:/stage
    - work:/work

x-worker: &worker
  <<: *node
  restart: on-failure
  depends_on:
    scheduler: { condition: service_healthy }

services:
  scheduler:
    <<: *node
    pull_policy: build
    build: { context: .., dockerfile: container/Dockerfile }
    command: [scheduler, --listen, "172.29.0.10:50050"]
    networks: { cluster: { ipv4_address: 172.29.0.10 } }
    healthcheck: { test: [CMD, healthcheck, tcp, "172.29.0.10:50050"], interval: 2s }

  worker-1:
    <<: *worker
    command: [worker, --scheduler, "df://172.29.0.10:50050", --listen, "172.29.0.11:50051"]
    networks: { cluster: { ipv4_address: 172.29.0.11 } }
    healthcheck: { test: [CMD, healthcheck, tcp, "172.29.0.11:50051"], interval: 2s }

  worker-2:
    <<: *worker
    command: [worker, --scheduler, "df://172.29.0.10:50050", --listen, "172.29.0.12:50051"]
    networks: { cluster: { ipv4_address: 172.29.0.12 } }
    healthcheck: { test: [CMD, healthcheck, tcp, "172.29.0.12:50051"], interval: 2s }

  client:
    <<: *node
    profiles: [client]
    entrypoint: [ctrsql, --cluster, "df://172.29.0.10:50050", --stage, /stage]
    networks: [cluster]
    healthcheck: { disable: true }
    depends_on:
      worker-1: { condition: service_healthy }
      worker-2: { condition: service_healthy }

networks:
  cluster:
    ipam:
      config: [{ subnet: 172.29.0.0/24, ip_range: 172.29.0.128/25 }]

volumes:
  stage:
  work:
