"""The CPU quota that a container or a batch system puts on this process."""

import functools
import math
from pathlib import Path


@functools.cache
def cgroup_cpus(root: Path = Path("/")) -> int | None:
    """Return the tightest CPU quota of this process's control group and those above it."""
    quotas = []
    for membership in _words_of(root / "proc/self/cgroup"):
        controllers, _, group = membership.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            words = _words_of(folder / "cpu.max") or (
                _words_of(folder / "cpu.cfs_quota_us") + _words_of(folder / "cpu.cfs_period_us")
            )
            if len(words) == 2 and all(word.isdecimal() for word in words):
                quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return min(quotas, default=None)


def _words_of(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").split()
    except OSError:
        return []
