"""What runs any stage: its records, the workers, a cluster and the compiled kernels."""
