"""How much memory a solve may still ask for."""

import math
import os
from contextlib import suppress


def available_bytes() -> float:
    """The least that the machine, the container and the process's own limit allow. Infinite where none is known."""
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError), open("/sys/fs/cgroup/memory.max", encoding="ascii") as file:
        limits.append(int(file.read()))
    with suppress(ImportError, OSError):
        import resource  # optional: Windows lacks it

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(limit)
            with open("/proc/self/statm", encoding="ascii") as file:
                limits.append(limit - int(file.read().split()[0]) * resource.getpagesize())
    return min(limits)
