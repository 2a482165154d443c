"""The command line in a process of its own."""

import gc
import sys


def program() -> int:
    """The libraries make very many objects as they load, and hardly any is garbage.

    Left alone, the collector would look at them again and again, and once more at the exit.
    """
    gc.set_threshold(100_000)
    from opinion_spark.cli import main

    try:
        return main()
    finally:
        gc.freeze()


if __name__ == "__main__":
    sys.exit(program())
