"""From a table about people to rows: a name, and its value, its label or its place in a list."""

import json
from functools import partial
from unicodedata import normalize

import pyarrow as pa

from opinion_spark.backends.base import Query, Sql, Tables
from opinion_spark.errors import InputError
from opinion_spark.sources import numbers, times
from opinion_spark.sources.cells import label_key
from opinion_spark.sources.people import answers, columns
from opinion_spark.sources.people.answers import NO, OPEN, YES
from opinion_spark.sources.people.spellings import Graph
from opinion_spark.sources.report import Report
from opinion_spark.sources.request import BARRED, LABELS, NAMES, RESPONSE, ROSTER, VALUES
from opinion_spark.sources.tables.columns import (
    filled,
    holds_numbers,
    holds_records,
    is_unnamed,
    place_of,
    plain,
    shown,
    shown_places,
)
from opinion_spark.sources.tables.reader import TableReader
from opinion_spark.sources.tables.table import Column, Table

_ORDER = {"source": pa.int64(), "part": pa.int64(), "rank": pa.int64()}
# `source`, `part` and `rank` order the rows. `algorithm` is there for this package's own tables of targets.
SCHEMAS = {
    VALUES: pa.schema({"name": pa.string(), "value": pa.float64(), **_ORDER, "time": pa.float64()}),
    LABELS: pa.schema({"name": pa.string(), "label": pa.string(), **_ORDER, "time": pa.float64()}),
    NAMES: pa.schema({"name": pa.string(), **_ORDER, "algorithm": pa.string()}),
    ROSTER: pa.schema({"name": pa.string(), "attributes": pa.string()}),
}
_TITLES = {VALUES: "table of values", LABELS: "table of groups", NAMES: "list of names", ROSTER: "roster"}
_WORD = r"\A\s*\pL"
_LIST_CURE = (
    "Keep only the rows that are meant, and drop that column. If it holds the answers to the campaign, call it "
    "response and use --responses. If a yes there is a refusal, call it opted_out. If it says nothing about the list, "
    "name the column of people with --people-columns."
)


def read(tables: Tables, table: Table, report: Report, graph: Graph | None) -> Query:
    """Rows of SCHEMAS, with the names as the graph spells them. Raises InputError for a doubt or a bad row."""
    found = columns.decide(table, report.request, partial(graph.known, tables) if graph else None)
    rows = _Reader(tables, found, report).people()
    return graph.respelled(tables, rows) if graph else rows


class _Reader(TableReader):
    def __init__(self, tables: Tables, found: columns.PeopleColumns, report: Report) -> None:
        self.found, self.missing = found, report.request.missing or ()
        header = [plain(name) for name in found.table.header]
        is_own = found.kind == NAMES and {"algorithm", "rank", "name"} <= set(header)
        # The table `history` has one answer for each run.
        self.algorithm = found.table.columns[header.index("algorithm")] if is_own and "run" not in header else None
        own_marks = ("ambiguous", "kept", "won") if is_own and "run" in header else ("ambiguous",)
        # To name a list's column says that all its rows are meant.
        self.answers = self._answer_columns(own_marks) if found.kind == NAMES and not report.request.columns else []
        read = [*found.roles.values(), *found.more_values, *found.refusals, *self.answers]
        read += found.table.columns if found.kind == ROSTER else filter(None, [self.algorithm])
        super().__init__(tables, found.table, report, (column.place for column in read))

    def _answer_columns(self, own_marks: tuple[str, ...]) -> list[Column]:
        """Those of a list that may say yes or no."""
        taken = {column.place for column in (*self.found.roles.values(), *self.found.refusals)}
        taken.update(shown_places(self.found.table.header))
        others = (
            each for each in self.found.table.columns if each.place not in taken and plain(each.name) not in own_marks
        )
        return [
            each
            for each in others
            if columns.is_response_name(each.name)
            or filled(each)
            and all(map(answers.is_answer, each.texts))
            and not holds_numbers(each)
            and not holds_records(each)
        ]

    def people(self) -> Query:
        found, tables = self.found, self.tables
        if found.stray_header:
            first = (f"trim({self.text(each)}) = {tables.text(each.name or '')}" for each in found.roles.values())
            self.rows = f"SELECT * FROM ({self.rows}) WHERE NOT coalesce({' AND '.join(first)}, FALSE)"
        self._add_name()
        steps = {
            VALUES: self._add_value,
            LABELS: self._add_label,
            NAMES: self._add_listing,
            ROSTER: self._add_attributes,
        }
        is_kept = steps[found.kind]()
        self._add_time(is_kept)
        self.add_reason()
        self.add(source=str(len(self.report.names)), part="file", is_kept=is_kept)

        schema = SCHEMAS[found.kind]
        rows, counts = tables.kept(
            self.rows, [*schema.names, "is_kept"], all_rows="TRUE", bad="reason IS NOT NULL", left="NOT is_kept"
        )
        self.table.refuse(tables, self.rows, self.places, counts["all_rows"], counts["bad"], self.report)
        if found.kind == VALUES:
            self.report.counts["missing_values"] += counts["left"]
        used = [f"{role}={shown(column)}" for role, column in found.roles.items()]
        used += [f"and {shown(column)}" for column in found.more_values]
        used += [f"refusal={'+'.join(map(shown, found.refusals))}"] if found.refusals else []
        title = "table of responses" if self.request.quantity == RESPONSE else _TITLES[found.kind]
        for name in self.table.files:
            self.report.enter(
                name, found.kind, self.table.describe(title, ", ".join(used)), [*self.table.decisions, *found.decisions]
            )
        rows = f"SELECT {', '.join(schema.names)} FROM ({rows}) WHERE is_kept"
        return tables.composed(rows, "label") if found.kind == LABELS and self.request.quantity != RESPONSE else rows

    def _add_name(self) -> None:
        rules, key = self.rules, self.found.roles["node"]
        text = self.text(key)
        if self.found.kind == NAMES or self.request.quantity == RESPONSE:
            # An exported list has a quote before a name that a spreadsheet would take for a formula.
            text = self.tables.substitute(text, r"\A'('*[=+\-@])", r"\1")
        self.add(written=rules.clean(text))
        name = rules.id("written")
        if within := self.found.roles.get("within"):
            name = f"{rules.clean(self.text(within))} || '/' || {name}"
        self.add(name=name)
        self.faults.append("CASE WHEN written = '' THEN 'The name is empty. Fill it in, or remove the row.' END")
        self.faults.append(rules.lost_digits("written", self.tables.text(f"column {shown(key)!r}"), "TRUE"))

    def _add_value(self) -> Sql:
        """The mean of the questions that were answered. Returns the condition for a row that counts, as the next do."""
        questions, (low, high) = [self.found.roles["value"], *self.found.more_values], self.request.bounds
        turned = [place_of(name, self.table.header) for name in self.request.reversed]
        if strangers := [
            name
            for name, place in zip(self.request.reversed, turned, strict=True)
            if all(place != each.place for each in questions)
        ]:
            names = ", ".join(repr(shown(each)) for each in questions)
            raise InputError(
                f"{self.table.name}: --reversed {strangers[0]} is not among the columns of opinions, {names}."
            )
        values = []
        for column in questions:
            value = self._add_question(column)
            values.append(f"{low + high:.16e} - {value}" if column.place in turned else value)
        total = " + ".join(f"coalesce({value}, 0e0)" for value in values)
        answered = " + ".join(f"CAST(({value}) IS NOT NULL AS INT)" for value in values)
        self.add(value=f"({total}) / nullif({answered}, 0)")
        return "value IS NOT NULL"

    def _label(self, column: Column) -> Sql:
        """The number that the cell's word stands for."""
        labels, text = self.request.labels or {}, self.text(column)
        if not labels:
            return "CAST(NULL AS DOUBLE)"
        # The command line drops the spaces after commas.
        word = f"replace({self.rules.word(text)}, ', ', ',')"
        forms = (
            (normalize(form, label).replace(", ", ","), labels[label]) for label in labels for form in ("NFC", "NFD")
        )
        cases = " ".join(f"WHEN {self.tables.text(label)} THEN {value:.16e}" for label, value in dict(forms).items())
        if any(label < "A" for label in labels):
            return f"CASE {word} {cases} END"
        return f"CASE WHEN NOT trim({text}) BETWEEN '-' AND ':' THEN CASE {word} {cases} END END"

    def _refuse_seven_steps(self, column: Column) -> None:
        labels, words = self.request.labels or {}, {label_key(text) for text in column.texts}
        for step in ("agree", "disagree"):
            if {step, f"somewhat {step}"} <= words & labels.keys() and labels[step] == labels[f"somewhat {step}"]:
                raise InputError(
                    f"{self.table.name}: {column} has both '{step}' and 'somewhat {step}', so its scale has more than "
                    "five steps. Give each word its number with --opinion-labels."
                )

    def _add_question(self, column: Column) -> Sql:
        """Returns the name of its numbers."""
        rules, request, value = self.rules, self.request, f"value_{column.place}"
        (low, high), text, label = request.bounds, self.text(column), self._label(column)
        self._refuse_seven_steps(column)
        unlabelled = f"SELECT * FROM ({self.cells}) WHERE {label} IS NULL"
        missing = (*self.missing, *(answers.NO_OPINION if request.labels else ()))
        cell, in_percent = f"c{column.place}", 1 < high < float("inf")
        amounts = numbers.read(rules, self.table, unlabelled, cell, self.kind(column), missing, in_percent=in_percent)
        self.found.decisions += amounts.decisions
        self.add(**{value: f"coalesce({label}, {amounts.value})"})

        no_number = amounts.fault(rules, rules.sentence("value of '{}',", "name"))
        if request.labels is not None:
            word = rules.sentence(
                "The value of '{}', '{}', is not a finite number. Write it like 0.5, or give each word its number, "
                "as in --opinion-labels for=1,against=0. If it means no answer, name it in --missing.",
                "name",
                text,
            )
            no_number = f"CASE WHEN {rules.matches(text, _WORD)} THEN {word} ELSE {no_number} END"
        self.faults.append(
            f"CASE WHEN {value} IS NULL THEN CASE WHEN NOT {amounts.is_missing} THEN {no_number} END END"
        )
        if high < float("inf"):
            outside = rules.sentence(
                f"The opinion {{}} of '{{}}' is outside [{low:g}, {high:g}]. Correct it, or give the scale as in "
                "--opinion-scale=-1,1. If it is a code for no answer, give --missing={}.",
                *(text, "name", text),
            )
            self.faults.append(f"CASE WHEN {value} NOT BETWEEN {low:.16e} AND {high:.16e} THEN {outside} END")
        return value

    def _add_attributes(self) -> Sql:
        """A roster's filled cells, as JSON."""
        if not self.table.has_header:
            raise InputError(f"{self.table.name}: a roster needs a header that names its columns. {self.table.found}")
        pairs, named = [], {shown(column): column for column in self.table.columns if not is_unnamed(column)}
        for name, column in named.items():
            cell = self.rules.clean(self.text(column))
            listed = self.tables.to_json(f"array_repeat({cell}, 1)")
            pair = f"{self.tables.text(json.dumps(name))} || ':' || substr({listed}, 2, length({listed}) - 2)"
            is_missing = self.rules.among(f"lower({cell})", {"", *map(label_key, self.missing)})
            pairs.append(f"CASE WHEN NOT {is_missing} THEN {pair} END")
        self.add(attributes=f"'{{' || concat_ws(',', {', '.join(pairs or ['NULL'])}) || '}}'")
        return "TRUE"

    def _refuses(self) -> Sql:
        return (
            f"({' OR '.join(answers.refuses(self.rules, self.text(each)) for each in self.found.refusals) or 'FALSE'})"
        )

    def _add_label(self) -> Sql:
        rules, column = self.rules, self.found.roles.get("value")
        if column is None:  # Not to have opted out is no yes.
            self.add(label=f"CASE WHEN {self._refuses()} THEN '{NO}' ELSE '{OPEN}' END")
            return "TRUE"
        text = self.text(column)
        if self.request.quantity != RESPONSE:
            is_missing = rules.among(rules.word(text), map(label_key, self.missing))
            self.add(label=f"CASE WHEN {is_missing} THEN '' ELSE {rules.clean(text)} END")
            return "TRUE"
        said = answers.answer(rules, text, self.missing)
        if answers.is_refusal_name(column.name):
            said = f"CASE WHEN {answers.refuses(rules, text)} THEN '{NO}' ELSE '{OPEN}' END"
        self.add(label=f"CASE WHEN {self._refuses()} THEN '{NO}' ELSE {said} END")
        unknown = (
            "The response of '{}', '{}', is neither yes nor no. Write yes or no, or leave it empty while it is open."
        )
        self.faults.append(f"CASE WHEN label IS NULL THEN {rules.sentence(unknown, 'name', text)} END")
        return "TRUE"

    def _add_listing(self) -> Sql:
        """Beside a column such as opted_out, a list of those not to choose has only those who did."""
        bars = self.request.quantity == BARRED
        self.add(algorithm=self.rules.clean(self.text(self.algorithm)) if self.algorithm else "CAST(NULL AS STRING)")
        for column in self.answers:
            said = f"SELECT DISTINCT {answers.answer(self.rules, self.text(column))} FROM ({self.rows})"
            found = {each for (each,) in self.tables.fetch(said)}
            if found & {YES, NO} and found != {YES} and not (bars and found == {NO}):
                raise InputError(f"{self.table.name}: {column} says yes or no, so this is no plain list. {_LIST_CURE}")
        several = "The cell has several addresses. Put each on a line of its own."
        self.faults.append(f"CASE WHEN size({self.rules.addresses('written')}) > 1 THEN '{several}' END")
        if bars:
            return self._refuses() if self.found.refusals else "TRUE"
        refusal = "This row is a refusal, so this is no plain list. Remove it, or give the file to --exclude."
        self.faults.append(f"CASE WHEN {self._refuses()} THEN '{refusal}' END")
        return "TRUE"

    def _add_time(self, is_kept: Sql) -> None:
        """A response needs none."""
        if (column := self.found.roles.get("time")) is None:
            return self.add(time="CAST(NULL AS DOUBLE)")
        found = times.read(self.rules, self.table, self.rows, column, self.kind(column), self.request)
        self.rows = found.rows
        self.found.decisions += found.decisions
        is_needed = is_kept if self.found.kind == VALUES else f"NOT {found.is_missing}"
        self.faults.append(f"CASE WHEN time IS NULL AND {is_needed} THEN {found.fault} END")
