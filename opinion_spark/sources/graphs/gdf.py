"""GDF, as GUESS, Gephi and Netvizz write it: a table of nodes and then one of edges."""

import csv
import re
from typing import Any

from opinion_spark.sources.graphs.conversion import Graph, Link
from opinion_spark.sources.report import BadRecord, brief

SIGN = r"(?i)(?:.*\n){0,10}?[ \t\"]*(?:node|edge)def>"
_SECTION = re.compile(r"(?i)\s*(node|edge)def>")
_DEFAULT = re.compile(r"(?i)\sdefault\s+(.+)")


def _cells(line: str, delimiter: str) -> list[str]:
    """Either quote may enclose a cell, and an apostrophe may stand in one."""
    between = re.escape(delimiter)
    pattern = rf"""(?:^|{between}) *(?:"((?:[^"]|"")*)"|'(.*?)'|([^{between}]*?)) *(?={between}|$)"""
    if "'" not in line:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    return [double.replace('""', '"') or single or bare for double, single, bare in re.findall(pattern, line)]


def load(text: str) -> Graph:
    nodes: dict[str, dict[str, Any]] = {}
    links: list[Link] = []
    defaults: dict[str, str] = {}
    names: list[str] = []
    section, delimiter, says_direction = "", ",", False
    for number, line in enumerate(text.split("\n"), 1):
        if start := _SECTION.match(line.replace('"', "")):
            section, rest = start[1].lower(), line.replace('"', "")[start.end() :]
            delimiter = next((mark for mark in ",;\t" if mark in rest), delimiter)
            columns = [column.strip() for column in rest.split(delimiter) if column.strip()]
            names = [column.split()[0].lower() for column in columns]
            stated = zip(names, map(_DEFAULT.search, columns), strict=True)
            defaults = {name: found[1].strip("'") for name, found in stated if found}
            says_direction = "directed" in names
            continue
        cells = _cells(line, delimiter) if section and line.strip() and not line.startswith("#") else []
        if not any(cells):
            continue
        needed = 1 if section == "node" else 2
        if any(cells[len(names) :]) or len(cells) < needed or not all(cells[:needed]):
            raise BadRecord(f"The row {brief(line)} does not fit its {section}def> line. Correct or remove it.", number)
        data = defaults | {name: cell for name, cell in zip(names[needed:], cells[needed:], strict=False) if cell}
        if section == "node":
            nodes[cells[0]] = data
        elif nodes and not {cells[0], cells[1]} <= nodes.keys():
            raise BadRecord(
                f"The edge {brief(line)} has an end that is not among the nodes. Add or correct it.", number
            )
        else:
            links.append((cells[0], cells[1], data, data.get("directed", "").lower() in ("true", "1")))
    if section != "edge":
        raise BadRecord("The file is cut short: it has no edgedef> line. Export it again.", number)
    return Graph(nodes, links, False if says_direction else None)
