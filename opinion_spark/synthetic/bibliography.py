"""A seeded bibliography with DBLP's shape, for the demo and the benchmarks."""

from html.entities import codepoint2name
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import pyarrow as pa

from opinion_spark.opinions.keywords import PAPER_KEYWORDS

_FIELD = 150  # Authors in one field of research.
_WORDS = (
    "adaptive analysis approach bounds circuits compilers control design distributed efficient evaluation fast "
    "formal images logic memory methods models optimal parallel protocols proofs queries robust scalable scheduling "
    "search secure semantics signals software speech systems testing theory verification"
)
_ENTITIES = {code: f"&{codepoint2name[code]};" for code in range(0xC0, 0x100)}


def papers(count: int, *, seed: int = 0) -> pa.Table:
    """title, authors and year. Papers have few authors, mostly of one field, and productivity is heavy-tailed.

    A million papers give about 0.6 million authors and 2.2 million edges.
    """
    random = np.random.default_rng(seed)
    people = max(10, int(0.95 * count))
    fields = max(1, people // _FIELD)
    productivity = np.minimum(random.pareto(1.25, people) + 0.35, 150)
    ladder = np.append(0, np.cumsum(productivity))
    starts = np.linspace(0, people, fields + 1).astype(int)

    sizes = np.minimum(1 + random.poisson(1.15, count) + random.zipf(3.0, count) - 1, 100)
    paper = np.repeat(np.arange(count), sizes)
    home = np.searchsorted(ladder[starts], random.uniform(0, ladder[-1], count), side="right") - 1
    field = np.where(random.random(len(paper)) < 0.06, home[random.integers(count, size=len(paper))], home[paper])
    drawn = random.uniform(ladder[starts[field]], ladder[starts[field + 1]])
    names = pa.array(f"{'Écrivain' if person % 9 == 0 else 'Author'} No{person}" for person in range(people))
    chosen = names.take(np.searchsorted(ladder, drawn, side="right") - 1)

    # Every sixth field works on the campaign's topic, and the others mention it rarely.
    vocabulary = np.array([*PAPER_KEYWORDS, *_WORDS.split()], dtype=object)
    on_topic = random.random((count, 7)) < np.where(home % 6 == 0, 0.08, 0.006)[:, None]
    keywords = len(PAPER_KEYWORDS)
    words = np.where(
        on_topic, random.integers(keywords, size=(count, 7)), random.integers(keywords, len(vocabulary), (count, 7))
    )
    return pa.table(
        {
            "title": [" ".join(title).capitalize() for title in vocabulary[words]],
            "authors": pa.ListArray.from_arrays(np.append(0, np.cumsum(sizes)).astype(np.int32), chosen),
            "year": random.integers(1980, 2006, count).astype(np.int32),
        }
    )


def write_xml(table: pa.Table, path: Path, *, copies: int = 1) -> None:
    """A papers table in the layout of dblp.xml. Each further copy has its own authors, so copies are disjoint."""
    with path.open("w", encoding="ascii", errors="xmlcharrefreplace") as file:
        file.write('<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE dblp SYSTEM "dblp.dtd">\n<dblp>\n')
        for copy in range(copies):
            rows = (row for batch in table.to_batches(2**16) for row in batch.to_pylist())
            for number, row in enumerate(rows):
                key, mark = f"journals/copy{copy}/Paper{number}", f" c{copy}" if copy else ""
                lines = [f'<article mdate="2020-01-01" key="{key}">']
                lines += [f"<author>{escape(name + mark).translate(_ENTITIES)}</author>" for name in row["authors"]]
                lines += [f"<title>{escape(row['title'] or '').translate(_ENTITIES)}.</title>", "<pages>1-12</pages>"]
                lines += [f"<year>{row.get('year') or 2000}</year>", f"<journal>Journal {number % 997}</journal>"]
                lines += [f"<ee>https://example.org/{number}</ee>", f"<url>db/{key}.html</url>", "</article>\n"]
                file.write("\n".join(lines))
        file.write("</dblp>\n")
