# The Dagster instance's settings. `dagster dev` reads this file, and each new city starts with a copy.
telemetry:
  enabled: false
nux:
  enabled: false
# The UI shows every event, so the terminal need not.
python_logs:
  python_log_level: WARNING
# One run at a time may use the pool `gpu`. A slot that is claimed by a step would outlive a killed process.
concurrency:
  pools:
    granularity: run
    default_limit: 1
