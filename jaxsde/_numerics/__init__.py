"""Special functions, small matrices and solvers. It knows nothing of SDEs or of compiling."""
