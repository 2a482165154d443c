"""PySpark's daemon, whose workers end in silence when Spark lets them go.

Spark closes the socket of a worker that has been idle for a minute. The worker takes that for a fault and reports it
on the same socket. Over a Unix socket that fails, and in local mode its traceback lands on the user's terminal.
"""

import os
import shutil
import sys
from importlib import metadata
from pathlib import Path
from typing import Any


def settings() -> dict[str, str]:
    """For a new local session. They are empty unless the workers' Python is sure to find this module as it starts."""
    python = shutil.which(os.environ.get("PYSPARK_PYTHON", "python3"))
    is_ours = python and Path(python).parent == Path(sys.executable).parent and Path(python).samefile(sys.executable)
    is_installed = any(metadata.distributions(name="opinion-spark"))
    return {"spark.python.daemon.module": __name__} if is_ours and is_installed else {}


def serve() -> None:
    from pyspark import daemon

    work: Any = daemon.worker

    def work_quietly(*arguments: Any) -> Any:
        try:
            return work(*arguments)
        except BrokenPipeError:
            os._exit(1)

    daemon.worker = work_quietly  # type: ignore[assignment]
    daemon.manager()


if __name__ == "__main__":
    serve()
