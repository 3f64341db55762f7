# The Dagster instance's settings. `dagster dev` reads this file, and each new city starts with a copy.
telemetry:
  enabled: false
nux:
  enabled: false
# One run at a time may use the pool `gpu`. A slot that is claimed by a step would outlive a killed process.
concurrency:
  pools:
    granularity: run
    default_limit: 1
