# A scheduler, workers and a run on one machine, with TLS. From the folder that holds the job file:
#
#   export DATA=$PWD OWNER=$(id -u):$(id -g) COMPOSE_FILE=/path/to/seisreg/deploy/container/compose.yaml
#   /path/to/seisreg/deploy/container/make-certificates.sh tls
#   docker compose up --detach --scale worker=8
#   docker compose run --rm seisreg run job.yaml --scheduler tls://seisreg-scheduler:8786
#
# The dashboard is at http://127.0.0.1:8787/progress. It has no password, so on a machine that others use, remove
# `ports` below. Paths in the job are inside DATA, or on object storage.
name: seisreg

x-common: &common
  image: seisreg
  pull_policy: never
  init: true
  user: ${OWNER:-1000:1000}
  working_dir: /data
  volumes:
    - ${DATA:?name the folder of the job}:/data
  environment:
    HOME: /tmp
    DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
    DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /data/tls/ca.crt
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /data/tls/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /data/tls/tls.key
    DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /data/tls/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /data/tls/tls.key
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /data/tls/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /data/tls/tls.key
    DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES: '["seisreg.cluster.dashboard", "distributed.http.statics"]'
    # Taken from your shell, where they are set.
    AWS_ACCESS_KEY_ID:
    AWS_SECRET_ACCESS_KEY:
    AWS_SESSION_TOKEN:
    AWS_DEFAULT_REGION:
    AWS_ENDPOINT_URL:

services:
  seisreg-scheduler:
    <<: *common
    build:
      context: ../..
      dockerfile: deploy/container/Dockerfile
    command: [dask, scheduler, --protocol, tls, --port, "8786", --dashboard-address, ":8787"]
    ports: ["127.0.0.1:8787:8787"]

  worker:
    <<: *common
    command: [dask, worker, "tls://seisreg-scheduler:8786", --nthreads, "1", --memory-limit, 4GB, --no-dashboard]
    depends_on: [seisreg-scheduler]
    restart: on-failure

  seisreg:
    <<: *common
    entrypoint: [seisreg]
    profiles: [run]
