"""The whole pipeline on real surveys, beside roofer. `make bench` runs it."""
