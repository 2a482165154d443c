"""The question that a campaign asked, in words: its topic, its audience, its terms, and what to beware of."""

from collections.abc import Mapping

from opinion_spark.opinions.facts import ENOUGH_ANSWERS, KeywordFacts
from opinion_spark.report import privacy
from opinion_spark.report.digits import amount, counted
from opinion_spark.report.figures import Figures
from opinion_spark.report.trials import TrialView
from opinion_spark.selection.constraints import SAME
from opinion_spark.summary import Summary

_MOST_TERMS = 4


def _matched(keywords: Mapping[str, KeywordFacts]) -> str:
    """With the most frequent terms behind a star, so that a bad one is seen."""
    parts = []
    for word, found in keywords.items():
        terms = ", ".join(list(found["terms"])[:_MOST_TERMS])
        parts.append(f"{word} ({counted(found['papers'], 'paper')}{f': {terms}' if terms else ''})")
    return ", ".join(parts)


def matches(summary: Summary) -> list[str]:
    """What the keywords matched, and what was estimated."""
    kinds = {"Topic": summary.get("keywords"), "Audience": summary.get("audience_keywords")}
    lines = [f"{label}: {_matched(keywords)}" for label, keywords in kinds.items() if keywords]
    return [*lines, f"Opinions: {_estimated(summary)}"] if "estimate" in summary else lines


def _estimated(summary: Summary) -> str:
    known, explained = summary["estimate"]["known"], summary["estimate"]["explained"]
    share = f"The ties explain {explained:.0%} of how the known ones differ."
    if known < ENOUGH_ANSWERS:
        share = "Too few are known to tell how well."
    return f"{known:,} known, and {summary['nodes'] - known:,} estimated from the ties. {share}"


def _opinions(summary: Summary) -> str:
    """Where some of them are not known."""
    if "estimate" in summary:
        return _estimated(summary)
    if not (missing := summary["counts"].get("nodes_given_default")):
        return ""
    default = summary["settings"]["default_opinion"]
    return f"{summary['nodes'] - missing:,} known, and {missing:,} taken to be {default:g}."


def _audience(figures: Figures) -> str:
    summary, people = figures.summary, figures.selection.get("people")
    if (size := summary.get("audience")) is None:
        return f"Everyone: {summary['nodes']:,} people, who all count alike."
    if people is None:
        return f"Part of the network, with a total weight of {amount(size)}."
    who = f"{people['audience']:,} of the {summary['nodes']:,} people"
    if keywords := summary.get("audience_keywords"):
        recent = ", and the more recent" if summary["settings"].get("half_life") else ""
        who += f": those who wrote on {_matched(keywords)}. The more such papers{recent}, the more one counts"
    return f"{who}." if size == people["audience"] else f"{who}. Their weights add up to {amount(size)}."


def _choice(figures: Figures) -> str:
    """Who may be chosen, where that is not everybody."""
    summary, settings, parts = figures.summary, figures.summary["settings"], []
    if (eligible := summary.get("eligible", summary["nodes"])) < summary["nodes"]:
        since = f", all active since {settings['active_since']}" if settings.get("active_since") else ""
        parts.append(f"{eligible:,} people{since}.")
    least, most = settings.get("min_per_group"), settings.get("max_per_group")
    limits = [f"{word} {limit}" for word, limit in (("at least", least), ("at most", most)) if limit]
    if limits:
        parts.append(f"Each group gets {least if least == most else ' and '.join(limits)}.")
    if quotas := settings.get("quotas"):
        if quotas == SAME:
            parts.append("Each group gets as many as in your list.")
        elif limits:
            parts[-1] = parts[-1].replace("Each group", "Each group without a quota of its own")
        else:
            parts.append("Groups have quotas of their own.")
    if count := figures.selection.get("included"):
        parts.append(f"The first {'target was' if count == 1 else f'{count:,} targets were'} included by name.")
    return " ".join(parts)


def outline(figures: Figures) -> dict[str, str]:
    """The lines that open the page, by their labels."""
    summary = figures.summary
    sides = {"on the campaign's side": summary.get("won"), "on a rival's side": summary.get("lost")}
    fixed = " and ".join(f"{count:,} {side}" for side, count in sides.items() if count)
    lines = {
        "Topic": f"{_matched(summary['keywords'])}." if summary.get("keywords") else "",
        "Opinions": _opinions(summary),
        "Audience": _audience(figures),
        "Chosen from": _choice(figures),
        "Already decided": fixed and f"{fixed}.",
    }
    return {label: text for label, text in lines.items() if text}


def withdrawals(figures: Figures) -> list[str]:
    targets, found = set(figures.selection["targets"]), []
    if held := targets.intersection(figures.summary.get("held_back", ())):
        found.append(
            f"The campaign has a trial, so the list leaves out the {counted(len(held), 'target')} outside its treated "
            "groups. The list's figures still count all targets."
        )
    if count := len((targets - held).intersection(figures.summary.get("withdrawn", ()))):
        found.append(
            f"{counted(count, 'target')} may no longer be approached, and {'is' if count == 1 else 'are'} left out of "
            "the list. The figures still count all targets. Select again to fill the list."
        )
    return found


def about_privacy(figures: Figures) -> list[str]:
    found = [privacy.NOTE] if figures.privacy.hides_opinions else []
    if figures.privacy.hides_mean or figures.privacy.groups_without_mean(figures.selection):
        found.append(f"No mean is shown that could give away the opinions of fewer than {privacy.FEWEST_ANSWERS}.")
    return found


def cautions(figures: Figures) -> list[str]:
    """What someone who acts on the list should know first."""
    return [*_tried(figures.summary), *withdrawals(figures), *_opinions_matter_little(figures)]


def _tried(summary: Summary) -> list[str]:
    if "learned" not in summary:
        return []
    trial = TrialView(summary)
    return [f"The list's figures are the model's, from before its trial. {trial.headline()} {trial.sentences()[0]}"]


def _opinions_matter_little(figures: Figures) -> list[str]:
    summary = figures.summary
    if figures.prover is None or (same := figures.selections[figures.prover].get("same_with_equal_opinions")) is None:
        return []
    count, has_topic = len(figures.selections[figures.prover]["targets"]), "keywords" in summary
    # It is no news where the opinions are equal, or where there are few others to choose.
    if 2 * count > summary.get("eligible", summary["nodes"]) or (summary["polarization"] < 1e-12 and not has_topic):
        return []
    picks = f"about {same:,} of the same {count:,} targets"
    if same == count:
        picks = "the same target" if count == 1 else "the same targets"
    whose = "this list" if figures.shown == figures.prover else f"{figures.prover}'s list"
    has_audience = summary.get("audience") is not None
    note = (
        f"The {'opinions from --keywords' if has_topic else 'opinions'} matter little to {whose}: if everybody had the "
        f"same opinion, {figures.prover} would pick {picks}. It follows mostly from the ties"
        f"{' and the audience' if has_audience else ''}."
    )
    if has_topic and not has_audience:
        note += " To find a topic's own people, give its words in --audience-keywords."
    return [note]


def terms(figures: Figures) -> list[str]:
    """What the words mean in this campaign."""
    end = 0 if figures.lowers else 1
    summed = "everyone's opinions" if figures.summary.get("audience") is None else "the audience's opinions, by weight"
    persuasion = f"A target is fully convinced, and says {end}."
    if figures.shown == "i-campaign":
        persuasion = f"A target's internal opinion becomes {end}, and it still listens to others."
    elif figures.strength is not None:
        persuasion = f"A target listens to the campaign, which says {end}, with a weight of {figures.strength:g}."
    lift = f"The overall opinion is the sum of {summed}, and the lift is how far it moves."
    return [
        lift,
        persuasion,
        "A lift compares lists within the model. It does not predict how many will act.",
        *about_privacy(figures),
    ]
