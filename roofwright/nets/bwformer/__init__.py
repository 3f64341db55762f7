"""BWFormer (Liu et al., CVPR 2025): a height map in, a roof wireframe out."""
