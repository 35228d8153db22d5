"""Running ``jaxmix fit`` as a process of its own."""

import os
import subprocess
import sys
import time

# What srun sets for the one task that it starts on a node.
SLURM_TASK_0 = {
    "SLURM_JOB_ID": "7",
    "SLURM_STEP_NODELIST": "127.0.0.1",
    "SLURM_NTASKS": "1",
    "SLURM_PROCID": "0",
    "SLURM_LOCALID": "0",
}


def input_flags(inputs):
    """Arguments of ``read_study`` as flags."""
    flags = []
    for name, value in inputs.items():
        flag = f"--{name.replace('_', '-')}"
        flags.append(flag if value is True else f"{flag}={value}")
    return flags


def fit_command(inputs, out, *flags):
    arguments = [*input_flags(inputs), "--out", out, *flags]
    return [sys.executable, "-m", "jaxmix", "fit", *map(str, arguments)]


def start_fit(inputs, out, *flags, **env):
    command = fit_command(inputs, out, *flags)
    return subprocess.Popen(
        command, env=os.environ | env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def finish(process, status=0):
    """Wait for the process to end with this status. Returns its standard error."""
    try:
        _, errors = process.communicate(timeout=500)
    finally:
        process.kill()
    assert process.returncode == status, errors[-3000:]
    return errors


def wait_until(condition, *processes):
    """Fail if one of the processes ends first."""
    while not condition():
        for process in processes:
            assert process.poll() is None, process.communicate()[1][-3000:]
        time.sleep(0.02)
