"""Reading files and pandas objects into paths."""
