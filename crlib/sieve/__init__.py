"""Steps 2 and 3: the moments, the confidence set, and the latent hazards."""
