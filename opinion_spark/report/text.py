"""A summary as a few lines of plain text."""

from collections.abc import Collection, Mapping, Sequence

from opinion_spark.errors import examples
from opinion_spark.report import brief, changes
from opinion_spark.report.answers import Answer, Answers
from opinion_spark.report.digits import amount, counted, within
from opinion_spark.report.figures import overall_error
from opinion_spark.report.privacy import Privacy
from opinion_spark.report.scenarios import Check
from opinion_spark.report.trials import TrialView
from opinion_spark.summary import Summary

# A list is printed whole up to a screenful.
_MOST_TARGETS, _MOST_GROUPS = 50, 10


def _plain(text: str) -> str:
    """Text that cannot steer the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def _table(columns: Mapping[str, Sequence[str]], text_columns: Collection[str]) -> list[str]:
    """Text is set flush left, and numbers flush right."""
    padded = []
    for title, cells in columns.items():
        width, pad = max(map(len, [title, *cells])), str.ljust if title in text_columns else str.rjust
        padded.append([pad(cell, width) for cell in (title, *cells)])
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def _more(count: int, shown: int) -> list[str]:
    return [f"... and {count - shown:,} more"] if count > shown else []


def _algorithms(answers: Answers) -> list[str]:
    """Those beside the answer."""
    others = {name: each for name, each in answers.selections.items() if name != answers.shown}
    selections = others.values()
    columns: dict[str, Sequence[str]] = {"other algorithms": list(others)}
    if answers.has_costs or answers.until is not None:
        columns["targets"] = [f"{len(each['targets']):,}" for each in selections]
    if answers.has_costs:
        columns["cost"] = [amount(each["cost"]) for each in selections]
    columns["lift"] = [answers.lift(each) for each in selections]
    if answers.may_decline:
        columns["expected lift"] = [answers.expected(each) for each in selections]
    columns |= {
        "seconds": [f"{each['seconds']:.1f}" for each in selections],
        "first targets": [
            "(private)" if answers.privacy.hides_list(name) else ", ".join(_to_approach(answers, each["targets"])[:3])
            for name, each in others.items()
        ],
    }
    return _table(columns, ("other algorithms", "first targets")) if others else []


def _to_approach(answers: Answers, names: Sequence[str]) -> list[str]:
    withdrawn = set(answers.summary.get("withdrawn", ()))
    return [name for name in names if name not in withdrawn]


def _targets(answers: Answers) -> list[str]:
    ranks = {name: rank for rank, name in enumerate(answers.selection["targets"])}
    names, title, gains = _to_approach(answers, list(ranks)), f"{answers.shown} targets", answers.gains()
    shown = names[:_MOST_TARGETS]
    columns: dict[str, Sequence[str]] = {
        "": [str(ranks[name] + 1) for name in shown],
        title: [f"{name} *" if name in answers.selection["ambiguous"] else name for name in shown],
    }
    if any(cells := [answers.gain(gains[ranks[name]]) for name in shown]):
        columns["gain"] = cells
    return _table(columns, (title,)) + _more(len(names), _MOST_TARGETS) if names else []


def _groups(answers: Answers) -> list[str]:
    groups = answers.groups()[:_MOST_GROUPS]
    columns: dict[str, Sequence[str]] = {
        "group": [group.group for group in groups],
        "nodes": [f"{group.nodes:,}" for group in groups],
        "targets": [f"{group.targets:,}" for group in groups],
        "before": [answers.opinion(group.before) for group in groups],
        "after": [answers.opinion(group.after) for group in groups],
        "change": [answers.change(group) for group in groups],
    }
    return _table(columns, ("group",)) + _more(len(answers.groups()), _MOST_GROUPS) if groups else []


def _model(summary: Summary) -> list[str]:
    kind = "directed edge" if summary["directed"] else "undirected edge"
    lines = [f"{counted(summary['nodes'], 'node')}, {counted(summary['edges'], kind)}"]
    if Privacy(summary).hides_mean:
        return lines
    if "overall_opinion" in summary:
        whose = "Overall" if summary.get("audience") is None else "The audience's overall"
        lines.append(
            f"{whose} opinion without targets: {within(summary['overall_opinion'], overall_error(summary))} "
            f"(error bound {summary['error_bound']:.1e} a node, {summary['engines']['equilibrium']} engine)"
        )
    elif "internal_opinion" in summary:
        lines.append(f"Sum of internal opinions: {within(summary['internal_opinion'])}")
    return lines


def _sentence(answer: Answer) -> str:
    # An arrow is beyond some terminals' encodings.
    return f"{answer.figure.replace('→', '->')} {answer.text}"


def _about_targets(answers: Answers) -> list[str]:
    found = []
    if names := answers.selection["ambiguous"]:
        some = examples([repr(name) for name in names], len(names))
        found.append(
            f"{counted(len(names), 'target')} may be several people, as the name also occurs with a number: {some}."
        )
    if "greedy" in answers.selections and answers.selections["greedy"].get("unproven"):
        found.append(f"{answers.exactness()} The lift and the bound still hold. A larger --shortlist may prove them.")
    return found


def _answer(answers: Answers) -> list[list[str]]:
    sentences = list(map(_sentence, answers.all()))
    if "greedy" in answers.selections and answers.selections["greedy"].get("exact"):
        sentences.append(answers.exactness())
    return [
        [f"{answers.headline()}."],
        _targets(answers),
        [*filter(None, sentences), *changes.sentences(answers)],
        _groups(answers),
        _algorithms(answers),
        [*_model(answers.summary), *brief.matches(answers.summary)],
        [f"Note: {note}" for note in (*brief.cautions(answers), *brief.about_privacy(answers))],
    ]


def _check(answers: Answers) -> list[list[str]]:
    check = Check(answers.summary)
    return [
        [check.worst_case()],
        _table(check.columns(), ("scenario",)),
        [check.chosen_in_all(), check.arrival()],
        [f"Note: {note}" for note in brief.withdrawals(answers)],
    ]


def _trial(summary: Summary) -> list[list[str]]:
    """It ends with what to do next, which the warnings come before. Those of the list were shown with the list."""
    trial, facts = TrialView(summary), summary["learned"] if "learned" in summary else summary["trial"]
    return [
        [trial.headline()],
        trial.sentences(),
        _table(trial.columns(), ("arm",)),
        [] if trial.learned else [f"{arm}: {', '.join(names)}" for arm, names in trial.groups().items()],
        [f"Warning: {warning}" for warning in Privacy({**summary, "warnings": facts["warnings"]}).warnings()],
        trial.next_steps(),
    ]


def described(summary: Summary, *, only_the_check: bool = False) -> str:
    """The answer comes first. Warnings come last, where the eye is when a command ends."""
    if "trial" in summary:
        return _joined(_trial(summary))
    blocks, warnings = [[*_model(summary), *brief.matches(summary)]], Privacy(summary).warnings()
    if "selections" in summary:
        answers = Answers(summary)
        blocks = _check(answers) if "scenarios" in summary else []
        if not only_the_check:
            blocks, warnings = _answer(answers) + blocks, [*warnings, *_about_targets(answers)]
    blocks.append([f"Warning: {warning}" for warning in dict.fromkeys(warnings)])
    return _joined(blocks)


def _joined(blocks: list[list[str]]) -> str:
    return "\n\n".join("\n".join(map(_plain, block)) for block in blocks if block)
