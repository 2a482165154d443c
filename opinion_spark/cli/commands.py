"""From arguments to a result on stdout, or a message on stderr."""

import argparse
import json
import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from opinion_spark import settings
from opinion_spark.cli import dispatch, inspecting, interrupts, output, parser, plans, status
from opinion_spark.cli.job_files import JobFile, read_job_file
from opinion_spark.errors import InputError, OpinionSparkError, suggestion, without_secrets
from opinion_spark.flags import Value, flag
from opinion_spark.pipeline import scenarios
from opinion_spark.pipeline.job import Job
from opinion_spark.progress import IN_RESULT
from opinion_spark.sources.request import ABOUT_NODES

log = logging.getLogger("opinion_spark")


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    with status.recording(words) as outcome:
        try:
            arguments = _parse(words)
            with interrupts.caught(), _logging(arguments.verbose, holds_warnings=not arguments.json):
                summary = _run(arguments)
        except KeyboardInterrupt:
            print("opinion-spark: interrupted. Finished stages are kept.", file=sys.stderr)
            return outcome.failed(1, "Interrupted. Finished stages are kept.")
        except (OpinionSparkError, OSError) as error:
            print(f"opinion-spark: error: {without_secrets(str(error))}", file=sys.stderr)
            return outcome.failed(2 if isinstance(error, InputError) else 1, str(error))
        outcome.succeeded(summary)
        _show(json.dumps(summary) if arguments.json else output.text(arguments.command, summary))
        return 0


def _show(text: str) -> None:
    """A letter that the terminal's encoding lacks is printed as its escape."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    arguments, rest = parser.build().parse_known_args(argv)
    # argparse gives up on inputs that come after a flag, when others came before it.
    if rest and (not hasattr(arguments, "inputs") or any(word.startswith("-") for word in rest)):
        word = next((word for word in rest if word.startswith("-")), rest[0])
        known = list(map(flag, vars(arguments)))
        if "--directed" in known and word.startswith(("--undir", "--no-dir", "--nodir", "--non-dir", "--not-dir")):
            known = ["--no-directed"]  # The nearest flag would be the opposite one.
        near = suggestion(word, known)
        raise InputError(f"{arguments.command} does not take {word}.{near} See --help.")
    arguments.inputs = getattr(arguments, "inputs", []) + rest
    return arguments


def _together(name: str, value: Value) -> Value:
    """The values of a flag that takes a list add up."""
    if not isinstance(value, list):
        return value
    return settings.added_up(*value) if len(value) > 1 and name in ABOUT_NODES else ",".join(value)


def _job(arguments: argparse.Namespace) -> tuple[Job, dict[str, str]]:
    """The job and its Spark settings: the file's, overridden by the flags."""
    if len(arguments.config or ()) > 1:
        raise InputError("--config is given twice. Put all the settings into one job file.")
    file = read_job_file(arguments.config[0]) if arguments.config else JobFile([], {}, {})
    typed = {name: _together(name, value) for name, value in vars(arguments).items() if name in settings.FIELDS}
    flags, given = settings.typed(typed), dict(file.given)
    if flags.get("exclude") and given.get("exclude"):
        flags["exclude"] = settings.added_up(given["exclude"], flags["exclude"])
    if "opinions" in flags or "keywords" in flags:  # Another source of opinions replaces the file's, with its options.
        replaced = settings.part(given, "opinions").keys() - {"tags"} if "keywords" in flags else {"keywords", "tags"}
        given = {name: value for name, value in given.items() if name not in replaced}
    given.update(flags)
    if arguments.command == "learn":  # A job file's opinions are the first survey.
        given = {name: value for name, value in given.items() if name not in ("keywords", "tags")}
        given["opinions"] = arguments.after
    job = Job(arguments.command, arguments.inputs or file.inputs, given)
    if job.command == "check":
        job = replace(job, scenarios=[each for text in arguments.vary or () for each in scenarios.parse(text)])
    if job.command not in ("demo", "inspect", "plan") and not given.get("out"):
        raise InputError("Say where the results go, with --out DIR.")
    if job.command == "ingest" and not job.inputs:
        raise InputError("ingest needs an INPUT: a file, a folder, a glob or table:NAME.")
    if job.command == "evaluate" and "targets" not in given:
        raise InputError("evaluate needs --targets: a file of names, or the names with commas between.")
    if getattr(arguments, "keep", 0) < 0:
        raise InputError(f"--keep must be 0 or more, not {arguments.keep}.")
    spark = {**file.spark, **({"spark.master": arguments.master} if arguments.master else {})}
    for key, equals, value in (setting.partition("=") for setting in arguments.conf or ()):
        if not equals:
            raise InputError(f"--conf takes KEY=VALUE, as in spark.driver.memory=8g, not {key!r}.")
        spark[key] = value
    return job, spark


def _run(arguments: argparse.Namespace) -> Mapping[str, Any]:
    job, spark_settings = _job(arguments)
    if job.command == "inspect":
        return inspecting.run(job.inputs, job.given)
    if job.command == "plan":
        return plans.run(job, spark_settings, arguments.nodes_count, arguments.edges_count, arguments.weights)
    if job.command == "demo":
        from opinion_spark.cli import demo

        return demo.run(job, spark_settings)
    return dispatch.run(job, spark_settings, arguments)


@contextmanager
def _logging(verbose: bool, *, holds_warnings: bool) -> Iterator[None]:
    """Warnings that the printed result will have are held back, and logged only if there is no result."""
    handler, level = logging.StreamHandler(sys.stderr), log.level
    held: dict[str, logging.LogRecord] = {}

    def passes(record: logging.LogRecord) -> bool:
        if holds_warnings and IN_RESULT.items() <= vars(record).items():
            held[record.getMessage()] = record
            return False
        return True

    handler.addFilter(passes)
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    log.setLevel(logging.DEBUG if verbose else logging.INFO)
    for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger", "py4j.java_gateway", "py4j.clientserver"):
        logging.getLogger(name).disabled = not verbose
    try:
        yield
    except BaseException:
        for record in held.values():
            handler.emit(record)
        log.debug("The failure in full:", exc_info=True)
        raise
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        label = "warning: " if record.levelno >= logging.WARNING else ""
        return f"{self.formatTime(record, '%H:%M:%S')} {label}{without_secrets(super().format(record))}"
