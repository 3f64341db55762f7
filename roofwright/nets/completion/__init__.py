"""The generative adversarial network of Ding et al. (2025), which makes the points that a scan could not see."""
