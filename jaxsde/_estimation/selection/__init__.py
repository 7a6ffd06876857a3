"""Which terms belong in a model, and when its parameters changed."""
