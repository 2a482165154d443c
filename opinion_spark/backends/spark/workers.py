"""Keep Spark's Python workers quick from one task to the next."""

import gc
import sys
from functools import cache


def freeze_libraries() -> None:
    """Hide what has been imported from the garbage collector. Call it as a task starts, before it holds much.

    Spark collects all of a worker's garbage after each task. With pandas and Numba loaded, that takes as long as a
    superstep on a shard of millions of arcs. Numba imports more on first use, so once is not enough.
    """
    _freeze(len(sys.modules))


@cache
def _freeze(_modules: int) -> None:
    gc.collect()
    gc.freeze()
