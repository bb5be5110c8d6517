"""How many threads, and how much memory, a solve may ask for."""

import math
import os
import sys
from contextlib import suppress
from functools import cache


def thread_count() -> int:
    """Every core that the process may use, unless OMP_NUM_THREADS asks for fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(wanted) if wanted.isdecimal() and int(wanted) else 16)


def available_bytes() -> float:
    """The least that the machine, the container and the process's own limit allow. Infinite where none is known."""
    limits = [_installed_bytes()]
    with suppress(ImportError, OSError):
        import resource  # optional: Windows lacks it

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(limit)
            with open("/proc/self/statm", encoding="ascii") as file:
                limits.append(limit - int(file.read().split()[0]) * resource.getpagesize())
    return min(limits)


@cache
def _installed_bytes() -> float:
    if sys.platform == "win32":
        import ctypes  # start-up time

        kilobytes = ctypes.c_ulonglong()
        is_known = ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return 1024 * kilobytes.value if is_known else math.inf
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError), open("/sys/fs/cgroup/memory.max", encoding="ascii") as file:
        limits.append(int(file.read()))
    return min(limits)
