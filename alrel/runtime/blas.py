"""Keeps NumPy's BLAS to one thread during a large solve.

After each product of long vectors its other threads spin, on the cores that the factorization needs.
"""

import threading
from contextlib import AbstractContextManager, nullcontext

THREADED_LENGTH = 10_000  # OpenBLAS shares out the product of vectors that are longer


def one_blas_thread(vector_length: int) -> AbstractContextManager[object]:
    """The limit holds for the whole process. Only the main thread sets it, so that it is taken back in order."""
    if vector_length <= THREADED_LENGTH or threading.current_thread() is not threading.main_thread():
        return nullcontext()
    from threadpoolctl import ThreadpoolController  # start-up time

    limit: AbstractContextManager[object] = ThreadpoolController().select(user_api="blas").limit(limits=1)
    return limit
