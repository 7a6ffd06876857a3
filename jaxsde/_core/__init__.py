"""Paths, models and parameters: the objects that every other part shares."""
