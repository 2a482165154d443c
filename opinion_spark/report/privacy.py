"""What may be shown of opinions that people gave in confidence. Whatever is handed on asks here."""

import re
from dataclasses import dataclass
from functools import cached_property

from opinion_spark.flags import Value
from opinion_spark.opinions.options import EQUAL, RANDOM
from opinion_spark.selection.facts import GroupFacts, SelectionFacts, answer
from opinion_spark.summary import Summary

FEWEST_ANSWERS = 5
# The first two name those with the most extreme opinions. The last one's gains are the opinions themselves.
_TELLING = ("min-s", "min-z", "i-campaign")
NOTE = (
    "The opinions are private, so nobody's own is shown. A gain still depends on its target's opinion, so hand the "
    "list only to those who need it."
)


def without_names(warning: str) -> str:
    """One about the opinions may say who answered and who did not."""
    return re.sub(r"((?:without an opinion|Names that are not in the graph): [\d,]+) \(.*\)", r"\1", warning)


@dataclass(frozen=True)
class Privacy:
    summary: Summary

    @cached_property
    def hides_opinions(self) -> bool:
        """Those from keywords or the seed, and equal ones, are nobody's secret."""
        source = self.summary["settings"].get("opinions")
        return source not in (None, RANDOM, EQUAL) and not self.summary.get("show_opinions")

    @cached_property
    def _unanswered(self) -> int:
        return sum(self.summary["counts"].get(key, 0) for key in ("nodes_given_default", "nodes_estimated"))

    @cached_property
    def hides_mean(self) -> bool:
        """The overall opinion, and all else that sums up the whole audience."""
        answers = self.summary.get("audience_answers", self.summary["nodes"] - self._unanswered)
        return self.hides_opinions and answers < FEWEST_ANSWERS

    def hides_list(self, algorithm: str) -> bool:
        """The list that was asked for is always shown."""
        return self.hides_opinions and algorithm in _TELLING and algorithm != answer(self.summary["selections"])

    def hides_gains(self, algorithm: str) -> bool:
        return self.hides_opinions and algorithm == "i-campaign"

    def settings(self) -> dict[str, Value]:
        """--min-opinion would tell of every target what it has answered at least."""
        return {
            name: value
            for name, value in self.summary["settings"].items()
            if name != "min_opinion" or not self.hides_opinions
        }

    def hides_attribute(self, name: str) -> bool:
        """Whether the opinions were read from a column or an attribute of this name, which `read_as` then has."""
        used = re.search(r"(?s)(?:\bvalue=|^the node attribute).*", self.summary["read_as"].get("opinions", ""))
        is_used = used and re.search(rf"(?i)(?<!\w){re.escape(name.strip())}(?!\w)", used[0])
        return self.hides_opinions and bool(is_used)

    def hides_groups(self, algorithm: str) -> bool:
        """Whether to name a person's group would be to give their answer."""
        return self.hides_opinions and self.summary["selections"][algorithm].get("groups_are_answers", False)

    def warnings(self) -> list[str]:
        return [without_names(each) if self.hides_opinions else each for each in self.summary["warnings"]]

    def _answers(self, group: GroupFacts) -> int:
        """Where they were not counted, only a whole survey says how many there are."""
        return group.get("answers", 0 if self._unanswered else group["nodes"])

    def groups_without_mean(self, selection: SelectionFacts) -> list[GroupFacts]:
        """Those with too few answers, and as many more as keep the overall opinion from giving theirs away."""
        groups = [*selection.get("groups", ()), *([selection["ungrouped"]] if "ungrouped" in selection else [])]
        if not self.hides_opinions:
            return []
        # The audience's mean, less those of the groups that it nearly consists of, is that of a few people.
        apart = (min(inside := each.get("audience_answers", 0), self._answers(each) - inside) for each in groups)
        if 0 < sum(apart) < FEWEST_ANSWERS:
            return groups
        # Afterwards, the targets' opinions are known to all.
        hidden = [each for each in groups if self._answers(each) < max(FEWEST_ANSWERS, each["targets"] + 2)]
        for other in sorted((each for each in groups if each not in hidden), key=self._answers):
            if hidden and sum(map(self._answers, hidden)) < FEWEST_ANSWERS:
                hidden.append(other)
        return hidden
