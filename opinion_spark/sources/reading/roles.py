"""Decide what a table holds and which column plays which role, be it text, JSON, a sheet, Parquet or a DataFrame."""

from collections.abc import Sequence
from dataclasses import replace

from opinion_spark.backends import listing
from opinion_spark.sources.reading import (
    answers,
    edge_roles,
    names,
    nested,
    nominations,
    other_columns,
    paper_roles,
    times,
    value_roles,
    vocabulary,
)
from opinion_spark.sources.reading.cells import decimal_mark
from opinion_spark.sources.reading.description import Decision, TableReading
from opinion_spark.sources.reading.evidence import Sample
from opinion_spark.sources.request import GRAPH, NAMES, PAPERS, RESPONSE, VALUES, VALUES_OR_NAMES, Request

_NAMING = ("source", "target", "paper", "author", "authors")


def decide(sample: Sample, request: Request) -> TableReading:
    """Raises Ambiguous where two readings stay plausible, and InputError where there is none."""
    if request.kinds == VALUES_OR_NAMES:
        request = replace(request, kinds=(VALUES,) if has_numbers(sample, request) else (NAMES,))
    asked = request
    request, key_kind = paper_roles.with_known_columns(sample, request)
    kind, places, decisions = _roles(sample, request)
    decisions = [
        replace(each, basis="declared", reason="the source of these records defines it")
        if each.topic in request.columns.keys() - asked.columns.keys()
        else each
        for each in decisions
    ]
    paths = {
        role: nested.path_within(sample, places[role], wanted)
        for role, wanted in request.columns.items()
        if role in places and _is_nested(wanted, sample)
    }
    reading = TableReading(
        kind,
        tuple(sample.header),
        places,
        tuple(decisions),
        bounds=request.bounds,
        labels=request.labels,
        paths=paths,
        wanted_relations=request.relations,
        key_kind=key_kind,
        has_answers=request.quantity == RESPONSE,
    )
    if reading.has_answers:
        refusals = {role: at for role, at in answers.refusal_roles(sample.header).items() if at != places["node"]}
        reading = replace(reading, places={**places, **refusals})
    reading = answers.settle_list(reading, sample, request) if kind == NAMES else times.settle(reading, sample, request)
    if kind == PAPERS:
        return _with_names(paper_roles.settle(reading, sample, request), sample)
    if kind == GRAPH:
        reading = _with_listed_targets(_with_names(reading, sample), sample)
        if "weight" not in request.columns:
            reading = _without_empty_weight(reading, sample)
        if "target_2" not in places:  # The other columns of a respondent's row are about no edge.
            reading = other_columns.settle(reading, sample, request)
        if any(each.topic == "target" and each.basis == "default" for each in decisions):
            reading = replace(reading, cautions=(*reading.cautions, *edge_roles.doubts_about_ends(sample, places)))
    if kind == VALUES and "value" not in request.columns:
        held = vocabulary.quantity_of(sample.header[places["value"]])
        if held not in (None, request.quantity, "weight", "group"):
            warning = f"{sample.source}: the only column of values is called {held}, and is read as {request.quantity}."
            reading = replace(reading, warnings=(warning,))
    mark = decimal_mark(sample.texts(reading.places.get("weight" if kind == GRAPH else "value")))
    shown = (Decision("decimal mark", "comma", "evidence", "a value has no other reading"),) * (mark == ",")
    return replace(reading, decimal_mark=mark, decisions=reading.decisions + shown)


def folder_columns(path: str, header: Sequence[str], request: Request) -> dict[str, str]:
    """The columns in the names of a file's folders, without those that would take a role from the file's own."""

    def roles(names: Sequence[str]) -> dict[str, int]:
        unflagged = replace(request, columns={})
        return {
            role: at for kind in request.kinds for role, at in (vocabulary.named(kind, names, unflagged) or {}).items()
        }

    found, own = {}, roles(header)
    for name, value in listing.folder_columns(path).items():
        taken = {role for role, place in roles([*header, name]).items() if place == len(header)}
        # Such folders also hold the runs of experiments, as in w=0.5 and source=twitter.
        is_lone_end = taken & {"source", "target"} and not own.keys() & {"source", "target"}
        fits = len(name) > 1 and not taken & {*own, "key"} and not is_lone_end and (taken or request.is_network)
        if name not in header and (fits or name in request.columns.values()):
            found[name] = value
    return found


def folder_depth(path: str, header: Sequence[str], request: Request, at_least: int = 0) -> int:
    """How many of the folders right above a Parquet file are columns. Those within a folder that was named all are."""
    names, wanted = list(listing.folder_columns(path))[::-1], folder_columns(path, header, request)
    return next((depth for depth, name in enumerate(names) if depth >= at_least and name not in wanted), len(names))


def has_numbers(sample: Sample, request: Request) -> bool:
    """Whether a table about nodes gives them values, and is no mere list of them."""
    places = vocabulary.named(VALUES, sample.header, request) or {}
    if len(sample.header) == 1 or "value" in places:
        return len(sample.header) > 1
    others = [column for column in sample.columns if column.place != places.get("node")]
    return any(column.is_numeric and not vocabulary.is_unnamed(column.name) for column in others) or not places


def _roles(sample: Sample, request: Request) -> tuple[str, dict[str, int], list[Decision]]:
    header = sample.header
    found = vocabulary.declared(header, request)
    if GRAPH in request.kinds and not found and (wide := nominations.places(sample, request)):
        source, targets = sample.columns[wide["source"]], len(wide) - 1
        reason = "numbered columns draw on the names in another"
        columns = f"{sample.columns[wide['target']]} and {targets - 1} more"
        return (
            GRAPH,
            wide,
            [Decision("source", str(source), "evidence", reason), Decision("target", columns, "evidence", reason)],
        )
    kind = found[0] if found else request.kinds[-1]
    places = found[1] if found else vocabulary.named(kind, header, request)
    if places is None:
        raise vocabulary.missing(sample.source, header, request)
    if request.quantity == RESPONSE and "value" not in places:
        refusals = [at for at in answers.refusal_roles(header).values() if at != places.get("node")]
        if refusals:
            places["value"] = refusals[0]
    own = [
        place
        for role, place in places.items()
        if role not in vocabulary.SHARING and not _is_nested(request.columns.get(role, ""), sample)
    ]
    if len(set(own)) < len(own) and kind != PAPERS:
        raise vocabulary.missing(sample.source, header, request)
    decisions = [_by_name(role, place, sample, request) for role, place in places.items()]
    decisions += [Decision(role, "none", "flag", "as asked") for role in request.columns if request.drops(role)]
    more: list[Decision] = []
    if kind == GRAPH and (request.drops("source") or request.drops("target")):
        raise vocabulary.missing(sample.source, header, request)
    if kind == GRAPH and not (found and sample.has_header):
        places, more = edge_roles.from_values(sample, places, request)
    elif found:
        pass
    elif kind == NAMES and (len(header) == 1 or len(header) == 2 and vocabulary.is_unnamed(header[0])):
        places = {"node": len(header) - 1}
    elif kind in (PAPERS, NAMES):
        raise vocabulary.missing(sample.source, header, request)
    else:
        places, more = value_roles.from_values(kind, sample, places, request)
    return kind, places, decisions + more


def _is_nested(wanted: str, sample: Sample) -> bool:
    header = sample.header
    return vocabulary.place_of(wanted, header) is None and vocabulary.holder_of(wanted, header) is not None


def _with_names(reading: TableReading, sample: Sample) -> TableReading:
    """Decide which cells name nobody, and how the ids are written."""
    roles = [role for role in reading.places if role in _NAMING or role.startswith("target_")]
    places = [reading.places[role] for role in roles if role not in reading.paths]
    if all(place in sample.typed for place in places):
        return reading
    ends = [sample.columns[place] for place in places]
    are_quoted = all(end.place in sample.quoted or end.is_numeric or not end.filled for end in ends)
    nobody = names.words_for_nobody(ends, are_quoted and any(place in sample.quoted for place in places))
    if "target_2" in reading.places and not reading.paths:
        nobody |= nominations.codes_for_nobody(ends[0], ends[1:])
    # Neo4j's APOC lists the nodes in rows of their own, which have no ends.
    is_apoc = {"_id", "_labels", "_start", "_end"} <= set(sample.header)
    lone = {"node": list(sample.header).index("_id")} if is_apoc else {}
    return replace(reading, places={**reading.places, **lone}, nobody=nobody, pointed_ids=names.mixes_points(ends))


def _with_listed_targets(reading: TableReading, sample: Sample) -> TableReading:
    source, target = reading.places["source"], reading.places["target"]
    if "target_2" in reading.places or reading.paths or not sample.texts(target):
        return reading
    if not (mark := nominations.between_targets(sample.columns[source], sample.columns[target])):
        return reading
    decision = Decision("between targets", repr(mark), "evidence", "it parts names that the sources have too")
    return replace(reading, between_targets=mark, decisions=(*reading.decisions, decision))


def _by_name(role: str, place: int, sample: Sample, request: Request) -> Decision:
    column = f"column {place + 1}" + (f" ({sample.header[place].strip()[:40]!r})" if sample.has_header else "")
    if role in request.columns or role.startswith("target_"):
        return Decision(role, column, "flag", "as asked")
    return Decision(role, column, "declared", "the header names it")


def _without_empty_weight(reading: TableReading, sample: Sample) -> TableReading:
    """The column keeps a role, so that the parser notices a weight further down."""
    place = reading.places.get("weight")
    if place is None or place in sample.typed or not sample.rows or sample.columns[place].filled:
        return reading
    places = {"empty" if role == "weight" else role: at for role, at in reading.places.items()}
    kept = tuple(decision for decision in reading.decisions if decision.topic != "weight")
    return replace(reading, places=places, decisions=(*kept, Decision("weight", "none", "evidence", "it is empty")))
