"""Training data without labelling: generated and imported buildings, scanned and occluded."""
