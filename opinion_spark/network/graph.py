"""The ingest stage: read the inputs and store them as a graph."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from opinion_spark.backends.base import Query, Tables
from opinion_spark.errors import InputError
from opinion_spark.network import coauthors, edge_lists, nodes, timing
from opinion_spark.network.facts import GraphFacts
from opinion_spark.network.node_tables import NodeTables
from opinion_spark.network.options import IngestOptions, PeopleReading
from opinion_spark.sources import suspicions
from opinion_spark.sources.loading import Loaded, Source, load
from opinion_spark.sources.report import Seen
from opinion_spark.sources.request import PAPERS


@dataclass(frozen=True)
class _Graph:
    """`how` says which graph was made of the rows, and `counts` what was dropped or merged."""

    nodes: nodes.Nodes
    edges: int
    directed: bool
    weighted: bool
    how: str
    counts: dict[str, int]
    warnings: list[str]
    newest_year: int | None = None
    as_of: str | None = None


def ingest(
    tables: Tables,
    inputs: Sequence[Source],
    options: IngestOptions,
    folder: str,
    vertices: Source | None = None,
    people: Source | None = None,
    reading: PeopleReading | None = None,
) -> GraphFacts:
    """Write the tables nodes, edges and, where they apply, papers and rejects into `folder`. Returns their facts.

    `vertices` is a DataFrame with `id` and attributes, and may add isolated nodes. `people` is a roster, which is read
    by `reading` and adds attributes alone.
    """
    declared = [] if vertices is None else [nodes.declared(tables, vertices)]
    loaded = load(tables, inputs, replace(options.request(), exact_names=vertices is not None))
    report = loaded.report
    graph = (_of_papers if report.kind == PAPERS else _of_edges)(tables, loaded, declared, options, folder)
    written = ["nodes", "edges", "papers"] if report.kind == PAPERS else ["nodes", "edges"]
    is_edge_list = report.kind != PAPERS and Seen.EXACT_NAMES not in report.seen
    twins = [] if options.ignore_case is False else graph.nodes.near_twins(report if is_edge_list else None)
    warnings = [*loaded.warnings, *graph.warnings, *twins]
    if people is not None:
        roster = NodeTables(tables, graph.nodes.uri, graph.nodes.count, warnings, reading=reading or PeopleReading())
        roster.add_attributes(people, f"--people {people}" if isinstance(people, str) else "people")
    if loaded.rejects is not None:
        tables.write(loaded.rejects, f"{folder}/rejects", ["file", "line", "reason", "record"])
        written.append("rejects")
        if bad := report.counts["bad_records"]:
            warnings.append(f"{bad} bad records were left out. The rejects table has each with its place and reason.")
    facts: GraphFacts = {
        "nodes": graph.nodes.count,
        "edges": graph.edges,
        "directed": graph.directed,
        "weighted": graph.weighted,
        "kind": report.kind,
        "read_as": f"{report.description}; {graph.how}",
        "counts": {name: count for name, count in {**graph.counts, **report.counts}.items() if count},
        "tables": written,
        "warnings": warnings,
    }
    if graph.newest_year is not None:
        facts["newest_year"] = graph.newest_year
    if graph.as_of is not None:
        facts["as_of"] = graph.as_of
    if options.as_of is not None:
        facts["ends"] = timing.end_of(timing.last_day(options.as_of))
    return facts


def _of_papers(tables: Tables, loaded: Loaded, declared: list[Query], options: IngestOptions, folder: str) -> _Graph:
    if options.directed:
        source = loaded.report.names[0]
        raise InputError(f"{source} is a bibliography, and co-authors have no direction. Drop --directed.")
    warnings: list[str] = []
    counts = coauthors.write_papers(tables, loaded, options, folder, warnings)
    authors = coauthors.write_nodes(tables, loaded, declared, folder)
    last = timing.last_day(options.as_of) if options.as_of else None
    if last and (last.month, last.day) != (12, 31):
        warnings.append(f"Papers have only a year, so --as-of {options.as_of} keeps all of {last.year}.")
    year = last.year if last else coauthors.newest_year(tables, folder) if options.is_timed else None
    newest = None if options.half_life is None else year
    edges = coauthors.write_edges(authors, options, newest, folder)
    warnings += suspicions.about_graph(authors.count, edges, counts.pop("authorships"))
    how = f"co-author graph with {options.weighting} weighting"
    how += f", of the {timing.whole_years(options.window)} years up to {year}" if options.window else ""
    how += "" if newest is None else f", faded from {newest} back"
    weighted = options.weighting != "unit" or newest is not None
    return _Graph(authors, edges, False, weighted, how, counts, warnings, newest, None if year is None else str(year))


def _of_edges(tables: Tables, loaded: Loaded, declared: list[Query], options: IngestOptions, folder: str) -> _Graph:
    report, asked = loaded.report, options.directed
    if options.years or options.weighting not in ("unit", "count"):
        raise InputError(
            f"{report.names[0]} is a graph, and --years and --weighting papers or fractional are for papers. Drop "
            "them. To weigh a pair by the number of its rows, give --weighting count."
        )
    said, directed = report.stated_direction(asked), report.direction(asked)[0]
    why = "as asked" if asked is not None else "by default" if said is None else "as the input says"
    how = f"{'directed' if directed else 'undirected'} {why}"
    how += ", with each undirected edge both ways" if directed and said is False else ""
    how += ", weighted by the number of rows" if options.weighting == "count" else ""
    if options.ignore_case:
        loaded = edge_lists.without_case(tables, loaded)
    as_of, left_out = None, 0
    if options.is_timed:
        kept = timing.period(tables, loaded.rows, report.names[0], options.window, options.as_of, options.half_life)
        as_of, left_out = kept.last.isoformat(), kept.left_out
        loaded = replace(loaded, rows=kept.rows, everybody=None if left_out else loaded.everybody)
        how += f", {kept.description}"
    written = edge_lists.write_nodes(tables, loaded, declared, folder)
    counts = edge_lists.write_edges(written, loaded, options, folder, directed=directed, mutual=said is False)
    counts["edges_of_other_times"] = left_out
    edges, weighted, warnings = counts.pop("edges"), counts.pop("weighted") > 0, []
    if said is None and asked is None and 0 < (both := counts["edges_listed_both_ways"]) < edges:
        warnings.append(
            f"Only {both:,} of {edges:,} edges are listed both ways. If direction matters, give --directed."
        )
    warnings += suspicions.about_graph(written.count, edges)
    return _Graph(written, edges, directed, weighted, how, counts, warnings, as_of=as_of)
