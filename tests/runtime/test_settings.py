"""The choice of instruction set and of the thread count."""

import os
import subprocess
import sys

import pytest

import mzkern
from mzkern import _cgroup, _runtime


def test_each_instruction_set_runs_its_own_code(isa):
    info = mzkern.runtime_info()
    assert info.isa == isa
    assert info.vector_bits == {"baseline": 128, "neon": 128, "avx2": 256, "avx512": 512}[isa]


def start_with_isa(name):
    code = "import mzkern; print(mzkern.runtime_info().isa)"
    environment = {**os.environ, "MZKERN_ISA": name}
    return subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )


@pytest.mark.whole_process
def test_the_environment_forces_an_instruction_set():
    available = mzkern.runtime_info().available_isas
    assert start_with_isa(available[0].upper()).stdout.strip() == available[0]
    assert start_with_isa("").stdout.strip() == available[-1]
    assert "MZKERN_ISA: 'mmx' is not an instruction set" in start_with_isa("mmx").stderr


@pytest.mark.parametrize(
    ("own", "openmp", "expected"),
    [("3", "5", 3), ("", "5", 5), ("", "4,2", 4), ("", "many", 7), ("", "0", 7), ("", "", 7)],
)
def test_default_threads(monkeypatch, own, openmp, expected):
    monkeypatch.setenv("MZKERN_NUM_THREADS", own)
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    monkeypatch.setattr(_runtime, "_usable_cpus", lambda: 7)
    assert mzkern.runtime_info().threads == expected


@pytest.mark.parametrize("value", ["0", "-1", "two"])
def test_a_bad_thread_count_is_named(monkeypatch, value):
    monkeypatch.setenv("MZKERN_NUM_THREADS", value)
    with pytest.raises(ValueError, match="MZKERN_NUM_THREADS"):
        mzkern.runtime_info()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no affinity masks here")
def test_the_affinity_mask_limits_the_threads():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert _runtime._usable_cpus() == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, None),
        (
            "5:memory:/a\n4:cpu,cpuacct:/a",
            {"cpu,cpuacct/a/cpu.cfs_quota_us": "400", "cpu,cpuacct/a/cpu.cfs_period_us": "100"},
            4,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, None),
    ],
)
def test_the_cgroup_quota_limits_the_threads(tmp_path, membership, files, expected):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": membership, **texts}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _cgroup.cgroup_cpus(tmp_path) == expected
