"""Curves by kernel smoothing."""
