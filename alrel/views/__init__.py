"""What people look at: a Result as a table and as a plot, and the progress of a batch."""

import sys


def is_notebook() -> bool:
    """IPython is loaded already if there is one."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return getattr(shell, "kernel", None) is not None
