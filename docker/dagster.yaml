# The containers' Dagster instance: that of ../dagster.yaml, on PostgreSQL.
telemetry:
  enabled: false
nux:
  enabled: false
python_logs:
  python_log_level: WARNING
concurrency:
  pools:
    granularity: run
    default_limit: 1
storage:
  postgres:
    postgres_db:
      # Dagster is written for this driver, which is no longer SQLAlchemy's default.
      scheme: postgresql+psycopg2
      hostname:
        env: POSTGRES_HOST
      port:
        env: POSTGRES_PORT
      db_name: dagster
      username: dagster
      password:
        env: POSTGRES_PASSWORD
