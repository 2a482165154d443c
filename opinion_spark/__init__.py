"""Opinion maximization in social networks on Spark. The names in `__all__` are the whole Python API."""

from typing import TYPE_CHECKING, Any

from opinion_spark.errors import ConvergenceError, InputError, OpinionSparkError

if TYPE_CHECKING:
    from opinion_spark.api import Result, check, equilibrium, evaluate, learn, select, trial

__version__ = "0.4.0"
__all__ = [
    "ConvergenceError",
    "InputError",
    "OpinionSparkError",
    "Result",
    "check",
    "equilibrium",
    "evaluate",
    "learn",
    "select",
    "trial",
]


def __getattr__(name: str) -> Any:
    # Every executor task imports this package, and none of them needs the pipeline.
    if name in __all__:
        from opinion_spark import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
