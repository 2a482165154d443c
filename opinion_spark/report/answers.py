"""A planner's questions, answered from the summary. The terminal, the notebook and the page all say these."""

from dataclasses import dataclass

from opinion_spark.errors import examples
from opinion_spark.report import prefixes
from opinion_spark.report.digits import amount, at_least_percent, counted, roughly, up_to, within
from opinion_spark.report.figures import Figures, audience_size
from opinion_spark.selection.facts import CLEAR_MOVE, GIVEN, Limits, SelectionFacts, Unconstrained

# Exact picks are told apart only to the tolerance. One is called the optimum if it is proven this close.
_AS_GOOD = 1 - 1e-4
_MOST_TIMES = 1000
_FEWEST_PREFIXES = 3
_PROVISO = "That is proven for the given inputs, and is no forecast."


@dataclass(frozen=True)
class Answer:
    """`figure` and `text` read as one sentence."""

    question: str
    figure: str
    text: str


def _fits(selection: SelectionFacts, limits: Limits) -> bool:
    count, cost = limits["targets"], limits["cost"]
    # Costs such as 0.1 do not add up exactly.
    is_affordable = cost is None or selection["cost"] <= cost * (1 + 1e-9)
    return is_affordable and (count is None or len(selection["targets"]) <= count)


def rivals(count: int | None) -> str:
    """Those whom a bound holds for, to follow "no"."""
    return "targets" if count is None else "single target" if count == 1 else f"{count:,} targets"


def _moved(selection: SelectionFacts) -> str:
    """Empty if nobody moves clearly, or if the run did not count them."""
    moved = selection["people"]["moved"] if "people" in selection else 0
    return "" if not moved else "1 person" if moved == 1 else f"{moved:,} people"


class Answers(Figures):
    def headline(self) -> str:
        """In people and in the mean opinion, as far as those are known and may be shown."""
        count = len(self.selection["targets"])
        if not count:
            return "No target is needed" if self.until is not None else "No target was chosen"
        owner, ending = "Your" if self.shown == GIVEN else "These" if count > 1 else "This", "" if count > 1 else "s"
        subject = f"{owner} {count:,} targets" if count > 1 else f"{owner} target"
        if self._is_evaluation:
            return f"{subject} {self._against_prover(ending)}"
        whose = "the" if self.summary.get("audience") is None else self.whose
        means = f"from {self.mean()} to {self.mean(*self.worth(self.selection))}"
        if self.may_decline:
            accepting = roughly(self.selection["expected_accepting"], whole=True)
            outcome = f"{whose} mean opinion to {'fall' if self.lowers else 'rise'} {means}"
            if self.privacy.hides_mean:
                outcome = f"a lift of {self.expected(self.selection)}"
            return f"Invite {count:,}, and expect {accepting} to accept and {outcome}"
        effects = [f"move{ending} {people}"] if (people := _moved(self.selection)) else []
        if not self.privacy.hides_mean:
            effects.append(f"{'lower' if self.lowers else 'raise'}{ending} {whose} mean opinion {means}")
        return f"{subject} {' and '.join(effects) or f'give{ending} a lift of {self.lift(self.selection)}'}"

    @property
    def _is_evaluation(self) -> bool:
        """Whether the user's own list has a Greedy's to be held against."""
        return self.shown == GIVEN and bool(self.share_of_provers(self.selection))

    def _against_prover(self, ending: str) -> str:
        proving = self.selections[self.prover or self.shown]
        theirs = f"{(self.prover or '').capitalize()}'s {len(proving['targets']):,}"
        share = f"{self.share_of_provers(self.selection)} of the {'expected ' if self.may_decline else ''}lift"
        text = f"get{ending} {share} of {theirs}"
        if self.may_decline or not (people := _moved(self.selection)):
            return text
        return f"{text}, and move{ending} {people} against {proving['people']['moved']:,}"

    def exactness(self) -> str:
        greedy = self.selections.get("greedy")
        if greedy is None or not greedy["targets"]:
            return ""
        if gaps := [pick["gap"] for pick in greedy.get("unproven", ())]:
            return f"Greedy left {counted(len(gaps), 'pick')} unproven: another node might gain {max(gaps):.3g} more."
        if not greedy.get("exact"):
            return ""
        among = " for its price" if greedy.get("per_cost") else ""
        among += " that the quotas allow" if self.has_quotas else ""
        if greedy.get("included") == len(greedy["targets"]):
            return ""
        pick = "pick after the included" if greedy.get("included") else "pick"
        return f"Greedy is exact: for the given inputs, each {pick} is proven to be the best of its round{among}."

    def all(self) -> list[Answer]:
        effect = self._people(), self._move(), self._lift(), self.enough()
        found = *effect, self._chance(), self._cost(), self._quotas()
        more = self._inclusion(), self._coverage(), self._next(), self._least_number(), self._proof()
        return [answer for answer in (*found, *more) if answer]

    @property
    def _if_all(self) -> str:
        return " if all accept" if self.may_decline else ""

    def _lift(self) -> Answer | None:
        if not self.selection["targets"]:
            return None
        if self.may_decline:
            text = f"is the lift to expect, and {self.expected_range()} in about 9 cases of 10, as targets accept or "
            text += f"decline. If all accept, it is {self.lift(self.selection)}."
            return Answer("What if some decline?", self.expected(self.selection), text)
        moves = "everyone's moves added up, where a move across the whole scale counts 1"
        if self.summary.get("audience") is not None:
            moves = "the audience's moves, added up by weight"
        return Answer("How large is the effect in all?", self.lift(self.selection), f"is the lift: {moves}.")

    def _move(self) -> Answer | None:
        """Where the headline leaves something to say."""
        is_in_headline = self.selection["targets"] and not self._is_evaluation and not self.may_decline
        if self.privacy.hides_mean or (is_in_headline and self.until is None):
            return None
        text = f"is {self.whose} mean opinion{self._if_all}, on a scale from 0 to 1."
        if self._is_evaluation:
            proving = self.selections[self.prover or self.shown]
            text += f" With {self.prover}'s list it is {self.mean(proving['lift'], proving['lift_error'])}."
        if self.until is not None:
            if self.may_decline:
                text += f" With refusals, expect {self.mean(*self.worth(self.selection))}."
            verb = "reaches" if self.selection["reached"] else "falls short of"
            text += f" {'Your list' if self._is_evaluation else 'That'} {verb} the level of {self.until:g}."
        after = self.mean(self.selection["lift"], self.selection["lift_error"])
        return Answer("How far does opinion move?", f"{self.mean()} → {after}", text)

    def enough(self) -> Answer | None:
        if len(solved := prefixes.solved(self)) < _FEWEST_PREFIXES:
            return None
        half, most, count = prefixes.fewest(solved, 1 / 2), prefixes.fewest(solved, 4 / 5), solved[-1].targets
        text = f"{'gives' if half == 1 else 'give'} half of the lift{self._if_all}"
        text += ", and even four fifths." if most == half else f", and the first {most:,} give four fifths."
        if len(solved) < count:
            text += " Fewer may do, as only some lengths were solved."
        return Answer("How many are enough?", f"The first {half:,} of {count:,}", text)

    def _people(self) -> Answer | None:
        if not (people := self.selection.get("people")) or not self.selection["targets"]:
            return None
        size = audience_size(self.summary)
        mean = within(self.selection["lift"] / size, self.selection["lift_error"] / size)
        who = "people" if self.summary.get("audience") is None else "in the audience"
        verb = "moves" if people["moved"] == 1 else "move"
        by_weight = "" if size == people["audience"] else ", by weight,"
        text = f"{who} {verb} by {CLEAR_MOVE:g} or more{self._if_all}. The mean move{by_weight} is {mean}."
        return Answer("How many people move?", f"{people['moved']:,} of {people['audience']:,}", text)

    def _chance(self) -> Answer | None:
        random, lift = self.selection.get("random_lift"), self.selection["lift"]
        if random is None or lift <= self.selection["lift_error"]:
            return None
        draws = self.selection["random_draws"]
        source = "in one draw" if draws == 1 else f"on average in {draws} draws"
        times = f"Over {_MOST_TIMES:,}" if lift > _MOST_TIMES * random else f"About {roughly(lift / random)}"
        count = counted(len(self.selection["targets"]), "random target")
        text = f"the lift of {count}{self._if_all}, which was {roughly(random)} {source}."
        return Answer("Is it better than chance?", f"{times} times", text)

    def _quotas(self) -> Answer | None:
        free = self.selections[self.prover or self.shown].get("without_quotas")
        return self._price(free, "What do the quotas cost?", "the quotas") if free else None

    def _inclusion(self) -> Answer | None:
        proving = self.selections[self.prover or self.shown]
        if not (free := proving.get("without_included")):
            return None
        cause = "the included target" if proving["included"] == 1 else f"the {proving['included']:,} included targets"
        return self._price(free, "What does it cost to include them?", cause, "with a free choice")

    def _price(self, free: Unconstrained, question: str, cause: str, otherwise: str = "without them") -> Answer:
        """Of a constraint, from what the prover reaches when it is `free` of that."""
        proving = self.selections[self.prover or self.shown]
        count = len(proving["targets"])
        if proving.get("reached") and count > free["targets"]:
            text = f"{'is' if count - free['targets'] == 1 else 'are'} due to {cause}: {otherwise} {self.prover} "
            more = counted(count - free["targets"], "more target")
            return Answer(question, more, f"{text}takes {free['targets']:,}.")
        (lift, error), other = self.worth(proving), free["expected_lift"] or free["lift"]
        kind = "an expected lift" if self.may_decline else "a lift"
        text = f"{otherwise}, {self.prover} has {kind} of {within(other, error)}"
        if other - lift <= 2 * error:
            return Answer(question, "No lift", f"is seen to be lost to {cause}: {text}.")
        share = roughly(100 * (other - lift) / other)
        return Answer(question, f"{share}%", f"of the lift is lost to {cause}: {text}, not {within(lift, error)}.")

    def _coverage(self) -> Answer | None:
        if not (coverage := self.selection.get("coverage")) or not self.selection["targets"]:
            return None
        who = "the people" if self.summary.get("audience") is None else "the audience, by weight,"
        shares = coverage["one_step"], coverage["two_steps"]
        one, two = (at_least_percent(share) if share >= 0.01 else f"{roughly(100 * share)}%" for share in shares)
        text = f"of {who} are targets or listen to one, and {two} within two steps."
        if groups := self.selection.get("unreached_groups"):
            some = examples([repr(group) for group in groups], len(groups))
            text += f" Nobody is within two steps in {counted(len(groups), 'group')}: {some}."
        elif groups is not None:
            text += " Every group is reached."
        return Answer("Who hears a target?", one, text)

    def _cost(self) -> Answer | None:
        if not self.has_costs:
            return None
        budget = ""
        if self.budget is not None:
            is_within = _fits(self.selection, Limits(targets=None, cost=self.budget))
            budget = f", {'from a' if is_within else 'which is over the'} budget of {amount(self.budget)}"
        text = f"is spent on {counted(len(self.selection['targets']), 'target')}{budget}."
        return Answer("What does it cost?", amount(self.selection["cost"]), text)

    def _next(self) -> Answer | None:
        if not (following := self.selection.get("next")) or following["name"] in self.summary.get("withdrawn", ()):
            return None
        name, gain, cost = following["name"], self.gain(following["gain"]), following["cost"]
        if not self.has_costs or not cost:
            return Answer(
                "What would one more target buy?", gain, f"more lift would come from one more target, {name}."
            )
        return Answer(
            "What does the next unit of budget buy?",
            self.gain(following["gain"], cost),
            f"more lift for each further unit spent: the next target, {name}, adds {gain} and costs {amount(cost)}.",
        )

    def _least_number(self) -> Answer | None:
        if self.prover is None or not (least := self.selections[self.prover].get("targets_at_least")):
            return None
        proving = self.selections[self.prover]
        count = len(proving["targets"])
        if proving["reached"]:
            outcome = f"takes {'no more' if count == least else f'{count:,}'}"
        else:
            outcome = f"stops short of it with {count:,}"
        text = f"{'is' if least == 1 else 'are'} proven to be needed for the level with the given inputs"
        text += " and the included targets" if proving.get("included") else ""
        text += f"{', even if all accept' if self.may_decline else ''}, and {self.prover} {outcome}."
        figure = f"At least {counted(least, 'target')}"
        return Answer("Could fewer targets do it?", figure, text)

    def _proof(self) -> Answer | None:
        question = "How close is this to the best possible?"
        if self.prover is None:
            return Answer(question, "No bound", "on the best possible lift is known. Run greedy too for one.")
        proving, bound, limits = self.selections[self.prover], self.bound(self.prover) or 0.0, self.limits(self.prover)
        if not proving["targets"]:
            return None
        # The bound holds within the prover's limits, and a list of the user's may lie outside them.
        is_shorter = limits["cost"] is None and len(self.selection["targets"]) < len(proving["targets"])
        included = proving["targets"][: proving.get("included", 0)]
        if included == proving["targets"] == self.selection["targets"]:
            return None  # Nothing was left to choose.
        holds_them = set(included) <= set(self.selection["targets"])
        is_comparable = _fits(self.selection, limits) and not is_shorter and holds_them
        judged, by = (self.selection, "") if is_comparable else (proving, f" by {self.prover}")
        bound = proving.get("expected_lift_at_most", bound)
        ceiling = self._ceiling(limits, up_to(bound, proving["lift_error"]))
        (lift, error), (own, own_error) = self.worth(judged), self.worth(proving)
        if own <= own_error or bound <= 0:
            return Answer(question, "No lift", f"is proven for {self.prover}'s targets. {ceiling}")
        share = min(1.0, max(0.0, lift - error) / bound)
        is_single = limits == Limits(targets=1, cost=None) and judged["targets"] == proving["targets"] != included
        if is_single and share >= _AS_GOOD and not self.may_decline:
            text = f"is reached{by}: no other single target has a larger lift. {_PROVISO}"
            return Answer(question, "The optimum", text)
        best = f"the best possible {'expected lift' if self.may_decline else 'lift'}"
        best += "" if limits["cost"] in (None, self.budget) else " for the money"
        best += " with the included targets" if included else ""
        best += ", with or without quotas," if self.has_quotas else ""
        return Answer(question, f"At least {at_least_percent(share)}", f"of {best} is reached{by}. {ceiling}")

    def _ceiling(self, limits: Limits, most: str) -> str:
        count, cost = limits["targets"], limits["cost"]
        verb = "can be expected to lift" if self.may_decline else "lifts" if count == 1 else "lift"
        claim = f"{verb} it by more than {most}. {_PROVISO}"
        others = rivals(count)
        if self.selections[self.prover or self.shown].get("included"):
            others = "such target" if count == 1 else f"{others} that hold the included"
        if cost is None:
            return f"No {others} {claim}"
        if cost == self.budget:
            return f"No {others} within the budget {claim}"
        return f"For the {amount(cost)} that {self.prover} spends, no {others} {claim}"
