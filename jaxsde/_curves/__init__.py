"""The drift and the diffusion as curves, without a formula for either."""
