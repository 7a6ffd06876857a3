"""Tracing, compiling and transforming programs. It knows nothing of SDEs."""
