"""Driving noises, their laws, and the simulation of paths."""
