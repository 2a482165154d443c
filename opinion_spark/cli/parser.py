"""The commands and their flags."""

import argparse
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any, NoReturn

from opinion_spark import __version__, settings
from opinion_spark.errors import InputError
from opinion_spark.flags import flag
from opinion_spark.network.options import IngestOptions
from opinion_spark.pipeline.job import Job
from opinion_spark.sources.request import ABOUT_NODES
from opinion_spark.trials.facts import USUAL_RETEST

PIPELINE = {
    "run": "ingest, derive opinions, find the equilibrium, select targets and write the report",
    "ingest": "read papers or edges into the warehouse's graph",
    "opinions": "give every node of the stored graph an internal opinion",
    "equilibrium": "find the expressed opinions",
    "select": "choose targets",
    "evaluate": "measure the lift of your own --targets, beside Greedy's",
}
_OPINION_READING = (
    "opinions",
    "opinion_columns",
    "opinion_scale",
    "opinion_labels",
    "average_opinions",
    "default_opinion",
    "estimate_missing",
    "reversed",
    "people_columns",
    "people_encoding",
)
# What most people need comes first in a command's help.
_USUAL = ("out", "opinions", "keywords", "targets", "k", "exclude", "responses", "groups", "directed", "algorithms")
_EXAMPLES = {
    "run": "run edges.csv --opinions opinions.csv -k 20 --out warehouse",
    "ingest": "ingest edges.csv --out warehouse",
    "opinions": "opinions --opinions survey.csv --opinion-scale 1,5 --out warehouse",
    "equilibrium": "equilibrium --stubbornness 4 --out warehouse",
    "select": "select -k 20 --exclude unsubscribed.csv --out warehouse",
    "evaluate": "evaluate --targets ann,bo --out warehouse",
}
_REVISITING = ("out", "campaign", "backend", "remote", "show_opinions")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Bad usage takes the same way out as all other bad input."""
        self.print_usage(sys.stderr)
        raise InputError(message)


def _count(text: str) -> int:
    with suppress(ValueError):
        if (number := float(text)).is_integer():
            return int(number)
    raise argparse.ArgumentTypeError(f"give a whole number, such as 50000 or 5e4, not {text!r}")


def _add_setting(group: Any, name: str) -> None:
    field = settings.FIELDS[name]
    flags = ["-k", "--k"] if name == "k" else [flag(name)]
    text = field.metadata["help"].replace("%", "%%")
    if settings.kinds(name) == (bool,):
        group.add_argument(*flags, action=argparse.BooleanOptionalAction, help=text)
        return
    choices = field.metadata["choices"]
    default = "" if field.default in (None, ()) else f" (default: {field.default})"
    action = "append" if settings.TEXTS in settings.kinds(name) and name != "opinion_scale" else "store"
    group.add_argument(
        *flags, action=action, metavar="|".join(choices) or field.metadata["metavar"], help=text + default
    )


def _add_inspect(commands: Any) -> None:
    text = "show how files would be read, and why"
    command = commands.add_parser("inspect", help=text, description=text, allow_abbrev=False)
    command.usage = "opinion-spark inspect FILE... [options]"
    command.set_defaults(master=None, conf=None, verbose=False)
    command.add_argument("inputs", nargs="*", metavar="FILE", help="a network's local files, folders or globs")
    command.add_argument("--config", action="append", metavar="FILE", help="a TOML job file; flags override it")
    command.add_argument("--json", action="store_true", help="print the description as JSON")
    for name in (*(field.name for field in fields(IngestOptions)), *_OPINION_READING, *ABOUT_NODES):
        _add_setting(command, name)


def _add_trials(add: Callable[..., argparse.ArgumentParser]) -> None:
    solving = (*_REVISITING, "engine", "report")
    text = "draw the groups to approach, and those to leave alone for comparison"
    trial = add("trial", text, "--out DIR", *solving, usual=("out", "groups", "seed"))
    text = f"how well a group's mean in one survey correlates with that in the next (default: {USUAL_RETEST})"
    trial.add_argument("--retest", type=float, metavar="R", help=text)
    either = trial.add_mutually_exclusive_group()
    either.add_argument("--redraw", action="store_true", help="replace the campaign's trial; --seed changes the arms")
    either.add_argument("--end", action="store_true", help="hold back the control groups no longer")
    text = "find a trial's effect in a second survey, and fit the stubbornness"
    learn = add("learn", text, "--out DIR --after FILE", *solving, *settings.READING, usual=("out", "responses"))
    text = "the second survey. It is read as the first was, unless flags such as --opinion-columns say otherwise"
    learn.add_argument("--after", required=True, metavar="FILE", help=text)


def build() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="opinion-spark", description="Which k people should a campaign convince, so that opinion rises most?"
    )
    parser.add_argument("--version", action="version", version=f"opinion-spark {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str, usage: str, *job_settings: str, usual: Sequence[str] = ()) -> argparse.ArgumentParser:
        example = f"\n\nexample:\n  opinion-spark {_EXAMPLES[name]}" if name in _EXAMPLES else ""
        whole = commands.add_parser(
            name,
            help=text,
            description=text + example,
            usage=f"opinion-spark {name} {usage} [options]",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            add_help=False,
        )
        first, command = whole.add_argument_group("usual options"), whole.add_argument_group("general options")
        for setting in dict.fromkeys([*usual, *job_settings]):
            _add_setting(first if setting in usual else command, setting)
        command.add_argument("-h", "--help", action="help", help="show this help")
        command.add_argument("--config", action="append", metavar="FILE", help="a TOML job file; flags override it")
        command.add_argument("--master", metavar="URL", help="run on Spark, with this master")
        command.add_argument("--conf", action="append", metavar="KEY=VALUE", help="a Spark setting; may be repeated")
        command.add_argument("--json", action="store_true", help="print only the summary, as JSON")
        command.add_argument("--status", metavar="FILE", help="write the outcome here as JSON, a failure too")
        command.add_argument("--verbose", action="store_true", help="show Spark's warnings and tracebacks")
        return whole

    add("demo", "try the paper's small graphs and a generated bibliography", "[--out DIR]", "out", "backend")
    for name, text in PIPELINE.items():
        usage = "INPUT... --out DIR" if name in ("run", "ingest") else "[INPUT...] --out DIR"
        own = {
            stage: [field.name for field in fields(settings.SECTIONS[stage])] for stage in ("job", *Job(name).stages)
        }
        if name == "ingest":  # For its roster.
            own["ingest"] += ["people_columns", "people_encoding"]
        usual = [setting for setting in _USUAL if any(setting in names for names in own.values())]
        usual = [setting for setting in usual if setting != "targets" or name == "evaluate"]
        command = add(name, text, usage, *own.pop("job"), usual=usual)
        command.add_argument(
            "inputs", nargs="*", metavar="INPUT", help="files, folders, globs or table:NAME (default: the stored graph)"
        )
        for stage, names in own.items():
            group = command.add_argument_group(f"{stage} options")
            for setting in (setting for setting in names if setting not in usual):
                _add_setting(group, setting)
    _add_inspect(commands)
    text, usage = "say what a run would do, before it costs anything", "(--out DIR | --nodes N --edges N)"
    asked = "algorithms", "k", "curve_points"
    plan = add("plan", text, usage, "out", "campaign", "backend", "remote", "engine", "shards", "directed", *asked)
    for name in ("nodes", "edges"):
        plan.add_argument(
            f"--{name}", dest=f"{name}_count", type=_count, metavar="N", help=f"how many {name}, as in 5e7"
        )
    plan.add_argument("--unweighted", dest="weights", action="store_false", help="all of those edges have weight 1")
    report = add("report", "write a run's report.html again", "--out DIR", *_REVISITING)
    report.add_argument("--run", metavar="ID", help="an earlier run (default: the campaign's newest)")
    check = add(
        "check", "hold the campaign's list against other assumptions", "--out DIR", *_REVISITING, "engine", "report"
    )
    check.add_argument(
        "--vary",
        action="append",
        metavar="SETTING=V1,V2",
        help="a scenario for each value; may be repeated (default: stubbornness, susceptibility, no weights, equal "
        "opinions and refusals)",
    )
    check.add_argument("--run", metavar="ID", help="check this run's list (default: the campaign's current one)")
    _add_trials(add)
    text = "write the answer to a file to hand on"
    export = add("export", text, "--out DIR --to FILE", *_REVISITING)
    export.add_argument("--to", required=True, metavar="FILE", help="a .csv, .xlsx, .gexf or .graphml file")
    text = "write the list for field staff, with these columns of --people, a reason and a column for the response"
    export.add_argument("--show", action="append", metavar="COLUMNS", help=text)
    text = "the same with a sheet for each value of this column, or a file for each if the name in --to has {}"
    export.add_argument("--split-by", metavar="COLUMN", help=text)
    export.add_argument("--overwrite", action="store_true", help="replace a file that is not an unchanged export")
    export.add_argument("--run", metavar="ID", help="an earlier run, or an evaluation (default: the current result)")
    text = "a larger graph is cut to the targets and their neighbours (default: 10000)"
    export.add_argument("--max-nodes", type=int, metavar="N", help=text)
    clean = add("clean", "remove old runs, and what killed runs left", "--out DIR", "out", "backend", "remote")
    clean.add_argument("--campaign", metavar="NAME", help="only this campaign (default: all)")
    clean.add_argument("--keep", type=int, default=1, metavar="N", help="runs of each kind to keep (default: 1)")
    return parser
