"""From a table of edges to rows of (src, dst, weight, attributes, time, rank, relation).

A row without `dst` declares a node. `rank` rises in the order of a file's rows. `relation` is null unless
some relations were asked for.
"""

from dataclasses import dataclass

import pyarrow as pa

from opinion_spark.backends.base import Query, Sql, Tables
from opinion_spark.errors import InputError
from opinion_spark.sources import numbers, times
from opinion_spark.sources.edges import columns, names, unused
from opinion_spark.sources.report import Decision, Direction, Report, Seen
from opinion_spark.sources.request import GRAPH
from opinion_spark.sources.tables.columns import shown
from opinion_spark.sources.tables.reader import TableReader
from opinion_spark.sources.tables.table import Column, Table

SCHEMA = pa.schema(
    {
        "src": pa.string(),
        "dst": pa.string(),
        "weight": pa.float64(),
        "attributes": pa.string(),
        "time": pa.float64(),
        "rank": pa.int64(),
        "relation": pa.string(),
    }
)
_DICT_WEIGHT = r"""["']weight["']:\s*(?:np\.\w+\()?([^,})]+)"""
_MOST_RELATIONS = 1000


@dataclass(frozen=True)
class Edges:
    """`respelled` has (written, name) for each cell that is not its own name.

    `everybody` has the names in `rows`, if they are known already. `count` is about the number of rows.
    """

    rows: Query
    respelled: Query | None
    everybody: Query | None
    relations: list[str]
    count: int


def read(tables: Tables, table: Table, report: Report) -> Edges:
    """Raises InputError for a doubt, and for a bad row unless those are to be set aside."""
    return _Reader(tables, table, report).edges()


class _Reader(TableReader):
    def __init__(self, tables: Tables, table: Table, report: Report) -> None:
        self.found = found = columns.decide(table, report.request)
        unused.add_relation(table, found, report.request)
        self.watched = unused.watched(table, found, report.request)
        self.id_places = unused.places_of_ids(table, found, report.request)
        more = [*self.watched, *([] if found.are_nominations else self.id_places)]
        super().__init__(tables, table, report, [*found.used, *(column.place for column in more)])

    def edges(self) -> Edges:
        people = self._add_ends()
        relations = self._add_status()
        self._add_weight()
        self._add_time()
        watched = [(column, self.text(column)) for column in self.watched]
        unused.require_no_signs(self.rules, self.table, self.cells, watched, self.request)
        counts = self._checked()
        self._describe(people)
        if people is None:
            return Edges(self._result(counts), None, None, relations, counts["all_rows"])
        has_other_names = counts["bad"] or counts["other"] or counts["lone"] or "within" in self.found.others
        everybody = None if has_other_names else people.everybody
        return Edges(self._result(counts), people.changes, everybody, relations, counts["all_rows"])

    def _result(self, counts: dict[str, int]) -> Query:
        """Whoever a row names is a node, also if the row gives no edge."""
        good = f"SELECT * FROM ({self.rows})" + (" WHERE reason IS NULL" if counts["bad"] else "")
        nodes, kind = self.table.nodes, self.tables.schema(good).field("src").type
        kind = kind if nodes is None or nodes["name"].type == kind == pa.int64() else pa.string()
        src, dst, name = (self.tables.cast(column, kind) for column in ("src", "dst", "name"))
        edges = f"{src} AS src, {dst} AS dst, weight, CAST(NULL AS STRING) AS attributes, time, rank, relation"
        parts = [f"SELECT {edges} FROM ({good}) WHERE status = 'edge'"]
        for end in (src, dst) if counts["lone"] else ():
            is_lone = f"status IN ('no tie', 'nobody') AND {end} IS NOT NULL"
            parts.append(f"SELECT {end}, NULL, NULL, NULL, time, rank, NULL FROM ({good}) WHERE {is_lone}")
        if nodes is not None:
            declared = self.tables.of(nodes)
            parts.append(f"SELECT {name}, NULL, NULL, CAST(attributes AS STRING), NULL, -1, NULL FROM ({declared})")
        if len(parts) > 1:
            self.report.seen.add(Seen.NODES)
        return " UNION ALL ".join(parts)

    def _text(self, column: Column, role: str) -> Sql:
        """The cell, or the field of it that a flag names."""
        path = self.found.paths.get(role)
        return self.tables.json_field(self.text(column), path) if path else self.text(column)

    def _add_ends(self) -> names.Names | None:
        """`src` and `dst`, with a row for each target. Where they can be, they are whole numbers, which are cheaper."""
        found, rules = self.found, self.rules
        kinds = [self.kind(column) for column in (found.source, *found.targets)]
        are_typed = not found.paths and all(pa.types.is_integer(kind) and kind != pa.uint64() for kind in kinds)

        def written(column: Column, role: str) -> Sql:
            return f"CAST(c{column.place} AS BIGINT)" if are_typed else self._text(column, role)

        source = written(found.source, "source")
        if node := found.others.get("node"):
            source = f"coalesce(nullif({self.text(found.source)}, ''), {self.text(node)})"
        by_source = f"SELECT *, {source} AS written FROM ({self.cells})"
        unused.require_own_ids(rules, self.table, by_source, found, self.id_places, self.request)
        self.rows = " UNION ALL ".join(
            f"SELECT *, {source} AS written_src, {written(target, 'target')} AS written_dst FROM ({self.cells})"
            for target in found.targets
        )
        if self.table.nodes is not None or self.request.exact_names:
            self.report.seen.add(Seen.EXACT_NAMES)
            self.add(src="written_src", dst="written_dst", is_listed="FALSE")
            return None

        ends = [(source, "TRUE"), *((written(target, "target"), "FALSE") for target in found.targets)]
        mentions = " UNION ALL ".join(
            f"SELECT {cell} AS written, {is_source} AS is_source FROM ({self.cells}) WHERE fault IS NULL"
            for cell, is_source in ends
        )
        people = names.read(rules, self.table, mentions, found, self.request)
        meant, is_listed = {end: f"written_{end}" for end in ("src", "dst")}, "FALSE"
        for end in meant if people.changes else ():
            changes = f"SELECT written AS written_{end}, name AS name_{end}, is_listed AS listed_{end}"
            changes = f"{changes} FROM ({people.changes})"
            self.rows = f"SELECT * FROM ({self.rows}) AS r LEFT JOIN ({changes}) AS c USING (written_{end})"
            meant[end] = f"CASE WHEN listed_{end} IS NULL THEN CAST(written_{end} AS STRING) ELSE name_{end} END"
            is_listed = "coalesce(listed_dst, FALSE)"
        if within := found.others.get("within"):
            group = rules.clean(self._text(within, "within"))
            meant = {end: f"{group} || '/' || CAST({name} AS STRING)" for end, name in meant.items()}
            self.faults.append(f"CASE WHEN {group} = '' THEN {self.tables.text(f'{within} is empty. Fill it in.')} END")
        elif people.are_numbers:
            meant = {end: f"try_cast({name} AS BIGINT)" for end, name in meant.items()}
        else:
            meant = {end: f"CAST({name} AS STRING)" for end, name in meant.items()}
        self.add(**meant, is_listed=is_listed)
        self._add_faults_of(people)
        return people

    def _add_faults_of(self, people: names.Names) -> None:
        rules, found = self.rules, self.found
        pointed = "TRUE" if people.is_pointed else "FALSE"
        for end, column in (("src", found.source), ("dst", found.targets[0])) if people.has_floats else ():
            where = self.tables.text(f"column {shown(column)!r}")
            self.faults.append(rules.lost_digits(f"trim(CAST(written_{end} AS STRING))", where, pointed))
        if people.has_totals:
            is_total = rules.matches("CAST(coalesce(src, dst) AS STRING)", names.TOTAL)
            has_no_tie = (
                "try_cast(dst AS DOUBLE) IS NOT NULL" if found.are_nominations else "(src IS NULL OR dst IS NULL)"
            )
            reason = rules.sentence("'{}' starts a row of totals, and is nobody. Remove the row.", "coalesce(src, dst)")
            self.faults.append(f"CASE WHEN {is_total} AND {has_no_tie} THEN {reason} END")

    def _add_status(self) -> list[str]:
        """`status` is "edge", or why the row gives none. Notes the rows' directions, and returns their relations."""
        rules, others = self.rules, self.found.others
        cases = ["WHEN src IS NULL OR dst IS NULL THEN 'nobody'"]
        relations, relation = list[str](), "CAST(NULL AS STRING)"
        for role in others.keys() & {"type", "relation"}:
            text = self._text(others[role], role)
            kinds = f"SELECT DISTINCT {text} AS kind FROM ({self.rows}) WHERE src IS NOT NULL AND dst IS NOT NULL"
            found = {kind: (kind or "").strip() for (kind,) in self.tables.fetch(f"{kinds} LIMIT {_MOST_RELATIONS}")}
            said = {unused.DIRECTIONS.get(word.lower()) for word in found.values()}
            if role == "type" and self.table.nodes is None:
                self.report.directions += [Direction(each) for each in said if each is not None]
            if role == "relation":
                relations = sorted({word for word in found.values() if word and word.lower() not in unused.DIRECTIONS})
                if self.request.relations:
                    relation = f"trim(coalesce({text}, ''))"
                    cases.append(f"WHEN NOT {rules.among(relation, self.request.relations)} THEN 'other'")
        if "tie" in others:
            cases.append(f"WHEN {unused.denies(rules, self._text(others['tie'], 'tie'))} THEN 'no tie'")
        self.add(status=f"CASE {' '.join(cases)} ELSE 'edge' END", relation=relation)
        return relations

    def _add_weight(self) -> None:
        rules, column = self.rules, self.found.others.get("weight")
        if column is None:
            return self.add(weight="CAST(NULL AS DOUBLE)")
        cell, kind = f"c{column.place}", self.kind(column)
        if "weight" in self.found.paths:
            cell, kind = self._text(column, "weight"), pa.string()
        elif any(text.startswith("{") for text in column.texts):  # NetworkX ends a line with a dict.
            text, kind = self.text(column), pa.string()
            within = f"coalesce(nullif({rules.part(text, _DICT_WEIGHT)}, ''), '1')"
            cell = f"CASE WHEN endswith({text}, '}}') THEN {within} ELSE {text} END"
        amounts = numbers.read(rules, self.table, self.cells, cell, kind, self.request.missing or ())
        self.found.decisions += amounts.decisions
        if amounts.is_empty and self.table.nodes is None and "weight" not in self.request.columns:
            del self.found.others["weight"]
            self.found.decisions = [each for each in self.found.decisions if each.topic != "weight"]
            self.found.decisions.append(Decision("weight", "none", "evidence", "its column is empty"))
            return self.add(weight="CAST(NULL AS DOUBLE)")
        # In a whole graph, an edge without a weight has 1.
        default = f"CASE WHEN {cell} IS NULL THEN 1e0 END" if self.table.nodes is not None else "NULL"
        self.add(weight=f"coalesce({amounts.value}, {default})")
        advice = self.request.columns_advice
        negative = rules.sentence(
            "The weight '{}' is negative, and the model has no negative influence. Leave such edges out with "
            f"{advice({'tie': column.called, 'weight': column.called})}, "
            f"or ignore all weights with {advice({'weight': 'none'})}.",
            amounts.text,
        )
        no_number = amounts.fault(rules, "'weight'")
        fault = f"CASE WHEN weight IS NULL THEN {no_number} WHEN weight < 0 THEN {negative} END"
        self.faults.append(f"CASE WHEN status = 'edge' THEN {fault} END")

    def _add_time(self) -> None:
        if (column := self.found.others.get("time")) is None:
            return self.add(time="CAST(NULL AS DOUBLE)")
        found = times.read(self.rules, self.table, self.rows, column, self.kind(column), self.request)
        self.rows = found.rows
        self.found.decisions += found.decisions
        fault = f"CASE WHEN status = 'edge' OR NOT {found.is_missing} THEN {found.fault} END"
        self.faults.append(f"CASE WHEN time IS NULL THEN {fault} END")

    def _checked(self) -> dict[str, int]:
        """Count the rows, and report the bad ones. Rows that were costly to make are copied."""
        self.add_reason()
        is_optional = "TRUE" if len(self.found.targets) > 1 else "is_listed"
        is_broken = (
            "FALSE" if "node" in self.found.others else f"(src IS NULL AND dst IS NOT NULL OR NOT {is_optional})"
        )
        conditions = {
            "all_rows": "TRUE",
            "bad": "reason IS NOT NULL",
            "lone": "status IN ('no tie', 'nobody')",
            "other": "status = 'other'",
            "pairs_without_tie": "status = 'no tie' AND reason IS NULL",
            "edges_to_nobody": f"status = 'nobody' AND reason IS NULL AND {is_broken}",
            "empty_nominations": f"dst IS NULL AND reason IS NULL AND {is_optional}",
        }
        checked = self.rows
        if "time" in self.found.others or len(self.found.targets) > 1:
            kept = ["src", "dst", "weight", "time", "status", "reason", "rank", "relation"]
            self.rows, counts = self.tables.kept(checked, kept, **conditions)
        else:
            counts = self.tables.counted(checked, **conditions)
        self.table.refuse(self.tables, checked, self.places, counts["all_rows"], counts["bad"], self.report)
        if counts["all_rows"] < self.table.promised_rows:
            raise InputError(
                f"{self.table.name}: the header promises {self.table.promised_rows:,} edges, but the file ends after "
                f"{counts['all_rows']:,}. It is cut short: download it again, or correct the header if that is meant."
            )
        self.report.counts.update(
            {name: counts[name] for name in ("pairs_without_tie", "edges_to_nobody", "empty_nominations")}
        )
        self.report.counts["edges_of_other_relations"] += counts["other"]
        return counts

    def _describe(self, people: names.Names | None) -> None:
        table, found = self.table, self.found
        roles = {"source": [found.source], "target": found.targets} | {
            role: [each] for role, each in found.others.items()
        }
        used = ", ".join(
            f"{role}={'+'.join('.'.join([shown(each), *filter(None, found.paths.get(role, ()))]) for each in listed)}"
            for role, listed in roles.items()
        )
        if "weight" not in roles and (left := [shown(each) for each in table.columns if each.place not in found.used]):
            used += f", no weight (not used: {', '.join(left[:5])})"
        description = table.describe("nominations" if found.are_nominations else "edge list", used)
        if table.nodes is not None:
            description = ", ".join(filter(None, [table.form, table.storage]))
        for name in table.files:
            self.report.enter(name, GRAPH, description, [*table.decisions, *found.decisions])
        direction = table.direction or found.direction(has_lists=bool(people and people.has_lists))
        if table.undirected_if_mutual:
            is_mutual = self._is_mutual()
            direction = Direction(
                not is_mutual, "evidence", f"{'' if is_mutual else 'not '}every edge is listed both ways"
            )
        if direction:
            self.report.directions.append(direction)

    def _is_mutual(self) -> bool:
        """In sums of hashes, an edge and its reverse count alike."""
        texts = (
            f"concat_ws(chr(9), CAST({one} AS STRING), CAST({other} AS STRING), CAST(weight AS STRING))"
            for one, other in (("src", "dst"), ("dst", "src"))
        )
        sums = ", ".join(f"sum({self.tables.quick_hash(text)} % 1000000007)" for text in texts)
        ((forth, back),) = self.tables.fetch(
            f"SELECT {sums} FROM ({self.rows}) WHERE status = 'edge' AND reason IS NULL"
        )
        return bool(forth == back)
