"""The clock for work that may share the machine."""

import time

import jax


def work_time():
    """CPU time over all threads, which a busy machine disturbs least. A GPU's work takes none."""
    return time.process_time() if jax.default_backend() == "cpu" else time.perf_counter()
