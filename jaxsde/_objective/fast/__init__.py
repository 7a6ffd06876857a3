"""Rewrites of the plain objective that change its speed and nothing else."""
