"""Pyomo's writer and its stale flags are shared by all threads. The solve itself runs outside this lock."""

import os
import threading

PYOMO_LOCK = threading.RLock()

# A fork waits for it. The child would otherwise inherit it as held, by a thread that the child does not have.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=PYOMO_LOCK.acquire, after_in_parent=PYOMO_LOCK.release, after_in_child=PYOMO_LOCK.release
    )
