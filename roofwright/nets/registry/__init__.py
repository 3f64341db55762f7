"""Where a network's weights are kept: the shipped ones, a file, or the versions in MLflow."""
