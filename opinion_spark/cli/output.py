"""What a command prints for people."""

from typing import Any

from opinion_spark.cli import inspecting, plans
from opinion_spark.report.digits import counted
from opinion_spark.report.text import described
from opinion_spark.summary import Summary
from opinion_spark.warehouse import migration


def _run(summary: Summary, *, only_the_check: bool = False) -> str:
    name, last = list(summary["tables"].items())[-1]
    places = {"Report": summary.get("report"), "Targets": summary.get("targets_csv"), "Tables": last.removesuffix(name)}
    return "\n".join(
        [
            described(migration.completed(summary), only_the_check=only_the_check),
            "",
            *(f"{label}: {place}" for label, place in places.items() if place),
        ]
    )


def _export(facts: Any) -> str:
    what = f"the {counted(facts['targets'], 'target')} of {facts['algorithm']}"
    if facts["nodes"] is not None:
        what = f"{counted(facts['nodes'], 'node')} and {counted(facts['edges'], 'edge')}, with {what},"
    where = facts["file"]
    if "files" in facts:
        where = f"{counted(len(facts['files']), 'file')} in {where}"
    elif "sheets" in facts:
        where = f"{counted(len(facts['sheets']), 'sheet')} of {where}"
    return "\n".join([f"Wrote {what} to {where}.", *(f"Warning: {warning}" for warning in facts["warnings"])])


def text(command: str, summary: Any) -> str:
    """`summary` is what the command prints with --json."""
    if command == "clean":
        return "Removed {runs} old runs, {stages} stages and the leftovers of {killed_runs} killed runs.".format(
            **summary
        )
    if command == "export":
        return _export(summary)
    if "ended" in summary:
        return f"The trial of {summary['ended']} has ended. Exports hold every group's targets again."
    if command == "learn":  # It ends with the next commands.
        report = [f"Report: {summary['report']}"] if "report" in summary else []
        *found, commands = described(migration.completed(summary)).split("\n\n")
        return "\n\n".join([*found, *report, commands])
    if command == "inspect":
        return inspecting.text(summary)
    if command == "plan":
        return plans.text(summary)
    if command == "demo":
        return "\n\n".join(f"== {name} ==\n{_run(part)}" for name, part in summary.items())
    return _run(summary, only_the_check=command == "check")
