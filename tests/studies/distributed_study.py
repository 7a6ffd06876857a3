"""A study in a process of its own: `distributed_study.py OUTPUT DEVICES [MODE ...]`."""

import os
import signal
import sys
from unittest import mock

import jax
import numpy as np

import jaxsde as js
from jaxsde._studies.placement import device_memory

output, devices, *mode = sys.argv[1:]
js.setup(cores=int(devices), cache=False)

if mode[:1] == ["host"]:
    # What Slurm sets for two tasks on one node. JAX makes the port 61440 from the job's number.
    os.environ.update(SLURM_JOB_ID="0", SLURM_STEP_NODELIST="127.0.0.1", SLURM_NTASKS="2")
    os.environ.update(SLURM_PROCID=mode[1], SLURM_LOCALID=mode[1])
    jax.distributed.initialize(
        coordinator_bind_address="127.0.0.1:61440",
        cluster_detection_method="slurm",
        initialization_timeout=120,
    )
    # Each task would take one GPU, which is why the manual asks for a task for each.
    assert jax.config.values["jax_cuda_visible_devices"] == mode[1]

    # Hosts whose memories differ must still choose the same sizes, or they would wait for ever.
    stats = {"bytes_limit": (2 + int(mode[1])) * 2**30}
    with mock.patch.object(type(jax.local_devices()[0]), "memory_stats", lambda _: stats):
        assert device_memory() == 2 * 2**30
    rows = jax.device_put(np.arange(5.0), jax.local_devices()[1])
    assert js.batched(js.batched(jax.numpy.square))(rows[:, None])[:, 0].tolist() == [
        0,
        1,
        4,
        9,
        16,
    ]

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
