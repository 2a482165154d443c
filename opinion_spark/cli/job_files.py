"""Read a job file: settings, inputs and Spark's own settings, in TOML."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from opinion_spark.errors import InputError
from opinion_spark.flags import Value
from opinion_spark.settings import FIELDS, typed


@dataclass(frozen=True)
class JobFile:
    inputs: list[str]
    given: dict[str, Value]
    spark: dict[str, str]


def read_job_file(path: str) -> JobFile:
    """A TOML file of settings, with `inputs` and a [spark] table."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read()
        table = tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the job file {path}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path} is not valid TOML: {error}. Text needs quotes, as in engine = "memory".') from None
    inputs, spark = table.pop("inputs", []), table.pop("spark", {})
    inputs = [inputs] if isinstance(inputs, str) else inputs
    if not (isinstance(inputs, list) and all(isinstance(item, str) for item in inputs) and isinstance(spark, dict)):
        raise InputError(f"{path}: inputs must be a list of paths, and spark a table of Spark settings.")
    if misplaced := [key for key in spark if key.replace("-", "_") in FIELDS or key == "inputs"]:
        raise InputError(f"{path}: {misplaced[0]} is not a Spark setting. Move it above the line [spark].")
    given = typed({key.replace("-", "_"): value for key, value in table.items()}, f"{path}: ")
    return JobFile(inputs, given, _spark_settings(spark))


def _spark_settings(table: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Flatten dotted keys, which may leave out their leading "spark."."""
    flat = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat.update(_spark_settings(value, f"{prefix}{key}."))
        else:
            text = str(value).lower() if isinstance(value, bool) else str(value)
            flat["spark." + f"{prefix}{key}".removeprefix("spark.")] = text
    return flat
