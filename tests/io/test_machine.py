"""Memory limits, read from copies of the files that Linux shows in each kind of job."""

import psutil
import pytest

import jaxmix
from jaxmix.io import machine

LIMIT = 123_000_000
UNLIMITED_V1 = 9223372036854771712
STEP = "slurm/uid_7/job_12/step_0"
V1_MOUNT = "40 36 0:36 {top} {root}/memory rw,relatime shared:9 - cgroup cgroup rw,memory"
CPU_MOUNT = "37 36 0:33 / {root}/cpu rw - cgroup cgroup rw,cpu,cpuacct"
V2_MOUNT = "46 36 0:42 / {root}/unified rw - cgroup2 cgroup2 rw"


@pytest.fixture
def enter(tmp_path, monkeypatch):
    """Puts this process in the given groups, as far as the module can see."""
    monkeypatch.setattr(machine, "_THIS_PROCESS", tmp_path)

    def enter(groups, limits, top="/"):
        mounts = "\n".join([CPU_MOUNT, V1_MOUNT, V2_MOUNT]).format(root=tmp_path, top=top)
        files = {"cgroup": "\n".join(groups), "mountinfo": mounts, **limits}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return enter


def test_a_slurm_jobs_limit_is_found_under_version_1(enter):
    limits = {
        "memory/memory.limit_in_bytes": UNLIMITED_V1,
        "memory/slurm/uid_7/job_12/memory.limit_in_bytes": LIMIT,
        f"memory/{STEP}/memory.limit_in_bytes": UNLIMITED_V1,
        "memory/slurm/uid_7/job_13/memory.limit_in_bytes": 1,
    }
    enter([f"4:memory:/{STEP}", "1:cpu,cpuacct:/", "0::/"], limits)
    assert machine.machine_bytes() == LIMIT


def test_a_slurm_jobs_limit_is_found_under_version_2(enter):
    limits = {"unified/slurm/uid_7/job_12/memory.max": LIMIT, f"unified/{STEP}/memory.max": "max"}
    enter([f"0::/{STEP}"], limits)
    assert machine.machine_bytes() == LIMIT


@pytest.mark.parametrize("group", ["/docker/ab12", "/docker/ab12/inner", "/"])
def test_a_container_sees_its_own_group_at_the_top(enter, group):
    enter([f"4:memory:{group}"], {"memory/memory.limit_in_bytes": LIMIT}, top="/docker/ab12")
    assert machine.machine_bytes() == LIMIT


def test_without_a_limit_or_without_the_files_it_is_the_machines_memory(enter):
    assert machine.machine_bytes() == psutil.virtual_memory().total
    enter(["4:memory:/", "0::/"], {"memory/memory.limit_in_bytes": UNLIMITED_V1})
    assert machine.machine_bytes() == psutil.virtual_memory().total


def test_a_fit_and_a_simulation_keep_to_the_limit(enter, small_simulation):
    enter([f"4:memory:/{STEP}"], {f"memory/{STEP}/memory.limit_in_bytes": LIMIT})
    assert machine.free_bytes() < LIMIT
    with pytest.raises(jaxmix.InputError, match=r"the limit is 0\.1 GB"):
        jaxmix.fit(small_simulation.study)
    with pytest.raises(jaxmix.InputError, match="ask for fewer"):
        jaxmix.simulate_study(people=20_000, loci=10_000)
