"""BWFormer's scan simulator: an autoencoder of pulse masks, and a diffusion model in its latent space."""
