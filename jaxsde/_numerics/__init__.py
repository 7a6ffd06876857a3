"""Special functions, small matrices, staging and compiling. It knows nothing of SDEs."""
