"""The kernels inside a Python process: threads, fork, Ctrl-C, and running out of memory."""

import _thread
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mzkern

RNG = np.random.default_rng(0)
DATA = RNG.poisson(5, (90, 700)).astype(float)
MASSES = RNG.uniform(100, 400, 300)

CALLS = {
    "correlate": lambda: mzkern.correlate(DATA, 0, lowpass=0.1, threads=2).lag,
    "correlate_pairs": lambda: mzkern.correlate_pairs(DATA[:, :70], threads=2).peak,
    "find_formulas": lambda: (
        mzkern.find_formulas(MASSES, "C H N0-9 O", sort=True, threads=2).counts
    ),
    "nnls": lambda: mzkern.nnls(DATA[:, :6], DATA, threads=2)[0],
    "mcr_als": lambda: mzkern.mcr_als(DATA, 3, max_iter=3, tol=0, threads=2).spectra,
    "nmf": lambda: mzkern.nmf(DATA, 3, max_iter=3, tol=0, threads=2).spectra,
}

# Each is one native call that would run for many minutes.
ENDLESS = {
    "correlate": lambda threads: mzkern.correlate(
        np.broadcast_to(RNG.random((50_000, 1)), (50_000, 3_000_000)), 0, threads=threads
    ),
    "count_formulas": lambda threads: mzkern.count_formulas(
        np.full(4, 2500.0), "C H N O P S F Cl Br Si Na K I B", max_steps=None, threads=threads
    ),
    "nnls": lambda threads: mzkern.nnls(
        RNG.random((200_000, 8)),
        np.broadcast_to(RNG.random((200_000, 1)), (200_000, 2_000_000)),
        threads=threads,
    ),
}


def call(name):
    return CALLS[name]()


def test_calls_from_several_threads_at_once(isa):
    expected = {name: call(name) for name in CALLS}
    names = [name for name in CALLS for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for name, found in zip(names, pool.map(call, names), strict=True):
            np.testing.assert_array_equal(found, expected[name])


@pytest.mark.whole_process
@pytest.mark.skipif(sys.platform != "linux", reason="fork is safe only on Linux")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_calls_after_fork_while_another_thread_is_in_a_kernel():
    expected = [call(name) for name in CALLS]
    stop = threading.Event()

    def keep_searching():
        while not stop.is_set():
            mzkern.count_formulas(MASSES, f"C H N0-{RNG.integers(2, 30)} O", threads=2)

    busy = threading.Thread(target=keep_searching)
    busy.start()
    try:
        with multiprocessing.get_context("fork").Pool(3) as pool:
            # The timeout only turns a deadlock into a failure.
            found = pool.map_async(call, CALLS).get(timeout=300)
    finally:
        stop.set()
        busy.join()
    np.testing.assert_equal(found, expected)


FORK_AFTER_A_CALL = """
import os, time
import numpy as np
import mzkern

def threads_once_settled():
    for _ in range(3000):  # the bound only turns a wait for ever into a failure
        if len(os.listdir("/proc/self/task")) == 1:
            break
        time.sleep(0.01)
    return len(os.listdir("/proc/self/task"))

data = np.random.default_rng(0).random((90, 9000))
expected = mzkern.correlate(data, 0, threads=4).lag
if os.fork() == 0:
    os._exit(not np.array_equal(mzkern.correlate(data, 0, threads=4).lag, expected))
print(os.wait()[1])
mzkern.correlate(data, 0, threads=4)
print(threads_once_settled())
"""


@pytest.mark.whole_process
@pytest.mark.skipif(sys.platform != "linux", reason="fork is safe only on Linux")
def test_helpers_leave_before_a_fork_and_when_idle():
    """From 3.12 on, Python warns of a fork in a process that has other threads."""
    done = subprocess.run(
        [sys.executable, "-W", "error::DeprecationWarning", "-c", FORK_AFTER_A_CALL],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.stdout.split(), done.stderr) == (["0", "1"], "")


def test_helpers_serve_calls_that_want_any_number_of_them():
    wide = np.tile(DATA, 6)
    expected = mzkern.correlate(wide, 0, threads=1).lag
    for threads in [7, 2, 3, 16, 2, 5] * 5:
        np.testing.assert_array_equal(mzkern.correlate(wide, 0, threads=threads).lag, expected)


@pytest.fixture
def heeding_ctrl_c():
    """A process that a shell starts in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.filterwarnings("ignore:this search will take")
@pytest.mark.usefixtures("heeding_ctrl_c")
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", ENDLESS)
def test_ctrl_c_stops_a_kernel(name, threads):
    """The timer's thread can only run if the kernel has released the GIL."""
    timer = threading.Timer(0.3, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        ENDLESS[name](threads)
    timer.join()
    assert mzkern.nnls([[2.0]], [4.0])[0] == pytest.approx([2.0])


@pytest.mark.usefixtures("heeding_ctrl_c")
def test_a_signal_handler_may_call_a_kernel_while_another_runs():
    found = []

    def handle(*_):
        found.append(call("correlate_pairs"))
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, handle)
    timer = threading.Timer(0.3, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        ENDLESS["correlate"](2)
    timer.join()
    np.testing.assert_equal(found, [call("correlate_pairs")])


EXIT_DURING_A_CALL = """
import sys, threading, time
import numpy as np
import mzkern

class SlowExit:
    def __del__(self, sleep=time.sleep):
        sleep(0.3)  # long enough for the kernel to ask for the GIL

def keep_correlating(data):
    while True:
        started.set()
        mzkern.correlate(data, 0, threads=2)

trace = np.random.default_rng(0).random((2000, 1))
mzkern.correlate(trace, 0)
started, sys.slow_exit = threading.Event(), SlowExit()
data = np.broadcast_to(trace, (2000, int(sys.argv[1])))
threading.Thread(target=keep_correlating, args=[data], daemon=True).start()
started.wait()
time.sleep(0.1)
"""


@pytest.mark.whole_process
@pytest.mark.parametrize("ions", [1000, 10_000_000], ids=["between calls", "within one"])
def test_python_may_exit_while_a_daemon_thread_is_in_a_kernel(ions):
    command = [sys.executable, "-c", EXIT_DURING_A_CALL, str(ions)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


OUT_OF_MEMORY = """
import resource
import numpy as np
import mzkern

rng = np.random.default_rng(0)
long, wide = rng.random((6_000_000, 1)), rng.random((8, 30_000))
many = np.broadcast_to(1.0, (8, 200_000_000))
mzkern.find_formulas(100.0, "C H")
pages = int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 300_000_000,) * 2)
for call in (
    lambda: mzkern.correlate(np.broadcast_to(long, (len(long), 64)), 0, threads=2),
    lambda: mzkern.correlate_pairs(wide, threads=2),
    lambda: mzkern.find_formulas(
        np.linspace(900, 1000, 300), "C H N O P S F", ppm=9, max_candidates=None, threads=2
    ),
    lambda: mzkern.nnls(wide[:, :4], many, threads=2),
    lambda: mzkern.nmf(many, 2, threads=2),
    lambda: mzkern.mcr_als(many, 2, threads=2),
):
    try:
        call()
    except MemoryError:
        print("MemoryError")
print(mzkern.find_formulas(78.04695, "C H").formulas()[0])
"""


@pytest.mark.whole_process
@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS")
def test_running_out_of_memory_raises_and_the_process_lives_on():
    done = subprocess.run([sys.executable, "-c", OUT_OF_MEMORY], capture_output=True, text=True)
    assert done.stdout.split() == ["MemoryError"] * 6 + ["C6H6"], done.stderr


@pytest.mark.whole_process
def test_importing_loads_numpy_and_nothing_else_heavy():
    code = (
        "import sys, numpy; before = set(sys.modules); import mzkern; "
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert set(loaded.split()) - sys.stdlib_module_names - {"numpy"} == {"mzkern"}
