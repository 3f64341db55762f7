# The Dagster instance's settings. `dagster dev` reads this file, and each new city starts with a copy.
telemetry:
  enabled: false
nux:
  enabled: false
# A run locks its city and uses every core, so a second one would only wait.
concurrency:
  runs:
    max_concurrent_runs: 1
