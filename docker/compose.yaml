# One city, left to itself. docs/operations.md says how to start it.
name: roofwright

x-roofwright: &roofwright
  image: roofwright
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args:
      TORCH_BUILD: ${TORCH_BUILD:-cpu}
      USER_ID: ${USER_ID:-1000}
  init: true
  restart: unless-stopped

x-quiet: &quiet
  DO_NOT_TRACK: "true"
  MLFLOW_DISABLE_TELEMETRY: "true"
  OPENBLAS_NUM_THREADS: "1"

x-dagster: &dagster
  <<: *roofwright
  environment:
    <<: *quiet
    DAGSTER_HOME: /opt/dagster
    ROOFWRIGHT_CITY: /city
    ROOFWRIGHT_SCHEDULER: tcp://scheduler:8786
    ROOFWRIGHT_WATCH_SECONDS: ${WATCH_SECONDS:-15}
    CODE_HOST: code
    CODE_PORT: "4000"
    POSTGRES_HOST: postgres
    POSTGRES_PORT: "5432"
    POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Choose a password for PostgreSQL}
  volumes:
    - &inputs ${INPUTS:?Name the folder with the tiles and footprints}:/inputs:ro
    - &city ${CITY:?Name the folder for the city}:/city
    - logs:/opt/dagster/storage
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: dagster
      POSTGRES_DB: dagster
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Choose a password for PostgreSQL}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username dagster
      interval: 5s
      retries: 24

  # Sensors and runs execute here, so the web server and the daemon can restart without stopping a run.
  code:
    <<: *dagster
    command: >-
      dagster api grpc --host 0.0.0.0 --port 4000
      --module-name pipelines.definitions --working-directory /opt/workspace

  webserver:
    <<: *dagster
    command: dagster-webserver --host 0.0.0.0 --port 3000 --workspace /opt/dagster/workspace.yaml
    ports:
      - 127.0.0.1:3000:3000

  daemon:
    <<: *dagster
    command: dagster-daemon run --workspace /opt/dagster/workspace.yaml

  mlflow:
    <<: *roofwright
    command: >-
      mlflow server --host 0.0.0.0 --port 5000 --workers 1
      --allowed-hosts mlflow:5000,localhost:5000,127.0.0.1:5000
      --backend-store-uri sqlite:////mlflow/mlflow.db --artifacts-destination /mlflow/artifacts
    environment:
      <<: *quiet
      MLFLOW_MODEL_CATALOG_URI: ""
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    volumes:
      - mlflow:/mlflow
    ports:
      - 127.0.0.1:5000:5000

  # Whoever reaches a Dask scheduler can run code on its workers, so its port is not published.
  scheduler:
    <<: *roofwright
    command: dask scheduler --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0

  worker:
    <<: *roofwright
    command: >-
      dask worker tcp://scheduler:8786 --nworkers ${WORKERS:-2} --nthreads 1 --memory-limit 0
      --no-dashboard --dashboard-address 127.0.0.1:0
    environment: *quiet
    volumes:
      - *inputs
      - *city

volumes:
  logs:
  mlflow:
  postgres:
