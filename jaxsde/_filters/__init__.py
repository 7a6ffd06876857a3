"""The law of each reading, given those before it."""
