# The Dagster instance's settings. `dagster dev` reads this file, and each new city starts with a copy.
telemetry:
  enabled: false
nux:
  enabled: false
