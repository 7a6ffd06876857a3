"""The law of one step: a scheme in each file."""
