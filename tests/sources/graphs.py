"""Graphs as NetworkX holds them: from what a reader gave, and as the usual libraries write them."""

import io
import json
import re
import shlex

import networkx as nx
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse

from opinion_spark import settings
from opinion_spark.cli import parser
from opinion_spark.errors import InputError
from opinion_spark.network.options import IngestOptions
from opinion_spark.sources.request import Request


def arcs(graph):
    """Who listens to whom, and with what weight."""
    return {(str(a), str(b)): weight for a, b, weight in graph.to_directed().edges(data="weight", default=1)}


def as_graph(found, directed=None):
    """`directed` counts only where the file does not say."""
    said = found.report.stated_direction(None)
    graph = nx.DiGraph() if (directed if said is None else said) else nx.Graph()
    graph.add_nodes_from(row["src"] for row in found.rows)
    graph.add_weighted_edges_from((a, b, 1 if weight is None else weight) for a, b, weight in found.edges)
    return graph


def readings(read, content, name="input", **request):
    """What a file gives, or else what it gives with each piece of advice in its refusal."""
    try:
        return [read(content, name, **request)]
    except InputError as error:
        if not (advice := re.findall(r"(?m)^For \d, give (.*)", str(error))):
            raise
    flags = (vars(parser.build().parse_args(["inspect", *shlex.split(each)])) for each in advice)
    joined = ({key: ",".join(value) if type(value) is list else value for key, value in each.items()} for each in flags)
    given = (settings.typed({key: value for key, value in each.items() if key in settings.FIELDS}) for each in joined)
    asked = (vars(settings.options(IngestOptions, each).request()) for each in given)
    changes = ({key: value for key, value in each.items() if value != getattr(Request(), key)} for each in asked)
    return [found for each in changes for found in readings(read, content, name, **request | each)]


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def _pairs(graph):
    weighted = nx.is_weighted(graph)
    return pd.DataFrame(list(graph.edges(data="weight") if weighted else graph.edges))


def _sparse(graph):
    return nx.to_scipy_sparse_array(graph)


# Each writer with what it keeps: "weights", "isolates", and "names" or else the number of the first node.
WRITERS = {
    "edges.csv": (lambda g: nx.to_pandas_edgelist(g).to_csv(), "names weights"),
    "bare.csv": (lambda g: _pairs(g).to_csv(), "names weights"),
    "edges.json": (lambda g: nx.to_pandas_edgelist(g).to_json(), "names weights"),
    "split.json": (lambda g: nx.to_pandas_edgelist(g).to_json(orient="split"), "names weights"),
    "values.json": (lambda g: _pairs(g).to_json(orient="values"), "names weights"),
    "edges.xlsx": (lambda g: saved(nx.to_pandas_edgelist(g).to_excel), "names weights"),
    "bare.xlsx": (lambda g: saved(_pairs(g).to_excel), "names weights"),
    "matrix.csv": (lambda g: nx.to_pandas_adjacency(g).to_csv(), "names weights isolates"),
    "matrix.xlsx": (lambda g: saved(nx.to_pandas_adjacency(g).to_excel), "names weights isolates"),
    "columns.csv": (lambda g: nx.to_pandas_adjacency(g).to_csv(index=False), "names weights isolates"),
    "edgelist": (lambda g: saved(lambda file: nx.write_edgelist(g, file)), "names weights"),
    "weighted": (lambda g: saved(lambda file: nx.write_weighted_edgelist(g, file)), "names weights"),
    "adjacency": (lambda g: saved(lambda file: nx.write_adjlist(g, file)), "names isolates"),
    "multiline": (lambda g: saved(lambda file: nx.write_multiline_adjlist(g, file)), "names weights isolates"),
    "gml": (lambda g: saved(lambda file: nx.write_gml(g, file)), "names weights isolates"),
    "graphml": (lambda g: saved(lambda file: nx.write_graphml(g, file)), "names weights isolates"),
    "gexf": (lambda g: saved(lambda file: nx.write_gexf(g, file)), "names weights isolates"),
    "pajek": (lambda g: saved(lambda file: nx.write_pajek(g, file)), "names weights isolates"),
    "node-link.json": (lambda g: json.dumps(nx.node_link_data(g)), "names weights isolates"),
    "adjacency.json": (lambda g: json.dumps(nx.adjacency_data(g)), "names weights isolates"),
    "cytoscape.json": (lambda g: json.dumps(nx.cytoscape_data(g)), "names weights isolates"),
    "lists.json": (lambda g: json.dumps(nx.to_dict_of_lists(g)), "names isolates"),
    "dicts.json": (lambda g: json.dumps(nx.to_dict_of_dicts(g)), "names weights isolates"),
    "matrix.txt": (lambda g: saved(lambda file: np.savetxt(file, nx.to_numpy_array(g))), "0 weights isolates"),
    "matrix.npy": (lambda g: saved(lambda file: np.save(file, nx.to_numpy_array(g))), "0 weights isolates"),
    "matrix.npz": (lambda g: saved(lambda file: scipy.sparse.save_npz(file, _sparse(g))), "0 weights isolates"),
    "sparse.mtx": (lambda g: saved(lambda file: scipy.io.mmwrite(file, _sparse(g))), "1 weights isolates"),
    "dense.mtx": (lambda g: saved(lambda file: scipy.io.mmwrite(file, nx.to_numpy_array(g))), "1 weights isolates"),
    "matrix.mat": (lambda g: saved(lambda file: scipy.io.savemat(file, {"A": _sparse(g)})), "1 weights isolates"),
}


def kept(graph, keeps):
    """What is left of a graph once it is written."""
    keeps = keeps.split()
    left = type(graph)()
    left.add_nodes_from(node for node in graph if "isolates" in keeps or graph.degree[node])
    left.add_edges_from(graph.edges(data="weights" in keeps))
    return nx.relabel_nodes(
        left if keeps[0] == "names" else nx.convert_node_labels_to_integers(left, int(keeps[0])), str
    )
