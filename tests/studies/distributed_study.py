"""A study in a process of its own: `distributed_study.py OUTPUT DEVICES [MODE ...]`."""

import os
import signal
import sys

import jax
import numpy as np

import jaxsde as js

output, devices, *mode = sys.argv[1:]
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", int(devices))

if mode[:1] == ["host"]:
    jax.distributed.initialize(
        "127.0.0.1:29500",
        num_processes=2,
        process_id=int(mode[1]),
        coordinator_bind_address="127.0.0.1:29500",
        cluster_detection_method="deactivate",
        initialization_timeout=120,
    )

if mode == ["die"]:
    from jaxsde._studies import checkpoint

    checkpoint._SECONDS_BETWEEN_WRITES = 0
    whole_write, writes = np.savez, []

    def die_in_the_third_write(stream, **arrays):
        whole_write(stream, **arrays)
        writes.append(stream.tell())
        if len(writes) == 3:
            stream.truncate(writes[-1] // 2)
            os.kill(os.getpid(), signal.SIGKILL)

    np.savez = die_in_the_third_write


def trial(key):
    model, params = js.models.ou(), {"kappa": 2.0, "mean": 1.0, "sigma": 0.5}
    return js.loglik(model, params, js.simulate(model, params, np.arange(201) / 20, 1.0, key=key))


result = js.study(trial, 301, key=jax.random.key(0), checkpoint=f"{output}.checkpoint")
if jax.process_index() == 0:
    js.save(output, result)
