"""The objective's derivatives, Newton's method and the global search."""
