"""Where a maximisation starts."""
