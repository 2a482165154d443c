"""GML, through NetworkX."""

import re

from opinion_spark.sources.graphs.conversion import Graph
from opinion_spark.sources.report import BadRecord

SIGN = r"""(?:\s|#.*\n|(?:Creator|Version)[ \t]+(?:"[^"]*"|[\d.]+\s))*graph\s*\["""


def load(text: str) -> Graph:
    import networkx

    # NetworkX refuses a repeated edge unless the file declares a multigraph.
    if not re.search(r"(?m)^\s*multigraph\s", text):
        text = re.sub(r'("[^"]*"|#.*)|\bgraph\s*\[', lambda found: found[1] or f"{found[0]} multigraph 1 ", text)
    # It also reads 1e-05 as the number 1 and a key, unless there is a point.
    text = re.sub(r'("[^"]*")|(?<=\s)([+-]?\d+)(?=[eE][+-]?\d)', lambda found: found[1] or f"{found[2]}.0", text)
    try:
        graph = networkx.parse_gml(text.split("\n"), label=None)
    except networkx.NetworkXError as error:
        if not (place := re.search(r"at \((\d+), \d+\)", str(error))):
            raise
        reason = f"The GML is malformed or cut short ({str(error)[:200]}). Export or download it again."
        raise BadRecord(reason, int(place[1])) from None
    defaults = (each if isinstance(each := graph.graph.get(f"{of}_default"), dict) else {} for of in ("node", "edge"))
    links = [(*edge, graph.is_directed()) for edge in graph.edges(data=True)]
    return Graph(dict(graph.nodes(data=True)), links, graph.is_directed(), next(defaults), next(defaults))
