"""PBWR (Huang et al., CVPR 2024): a transformer that regresses a roof's edges from its points."""
