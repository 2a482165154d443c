"""Measure the ingest of OpenAlex's snapshot beside a bare pass of gzip and json.loads.

python -m benchmarks openalex [--works N] [--folder FOLDER] [--backend spark]

The works are generated, at about 3 KB each, in gzipped parts below folders such as updated_date=2024-01-01.
"""

import argparse
import gzip
import json
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measurement import opinion_spark, watched
from opinion_spark import synthetic

PARTS = 20
SITE = "https://openalex.org"
# The readers alone, without the graph that is then built of their rows.
READ = """
import sys
from opinion_spark.backends.choice import backend_for
from opinion_spark.backends.base import Backend
from opinion_spark.sources.loading import load
from opinion_spark.sources.request import Request
load(backend_for().tables(sys.argv[1]), sys.argv[2:], Request())
"""


def _authorship(name: str, is_known: bool) -> dict[str, Any]:
    number = int(name.rpartition("No")[2])
    place = {"id": f"{SITE}/I{number // 150}", "display_name": f"Institute {number // 150}", "country_code": "NL"}
    return {
        "author_position": "middle",
        "author": {"id": f"{SITE}/A{5_000_000_000 + number if is_known else 9_999_999_999}", "display_name": name},
        "institutions": [place | {"type": "education", "lineage": [place["id"]]}],
        "is_corresponding": False,
        "raw_author_name": name,
        "raw_affiliation_strings": [f"Department of Computing, {place['display_name']}"],
    }


def _work(number: int, paper: dict[str, Any], draws: list[int]) -> dict[str, Any]:
    """The wanted fields, among others of each shape that a real work has."""
    words, year = paper["title"].lower().split(), paper["year"]
    source = {"id": f"{SITE}/S{draws[0] % 997}", "display_name": f"Journal {draws[0] % 997}", "is_oa": False}
    return {
        "id": f"{SITE}/W{number}",
        "doi": f"https://doi.org/10.5555/{number}",
        "title": paper["title"],
        "display_name": paper["title"],
        "publication_year": year,
        "publication_date": f"{year}-03-01",
        "type": "article",
        "primary_location": {"source": source, "landing_page_url": f"https://example.org/{number}", "license": None},
        "authorships": [_authorship(name, (number + at) % 50 > 0) for at, name in enumerate(paper["authors"])],
        "cited_by_count": draws[1] % 40,
        "keywords": [{"id": f"{SITE}/keywords/{word}", "display_name": word, "score": 0.5} for word in words[:2]],
        "concepts": [{"id": f"{SITE}/C{draw % 9999}", "level": 2, "score": draw / 1e9} for draw in draws[:5]],
        "referenced_works": [f"{SITE}/W{draw}" for draw in draws[:12]],
        "abstract_inverted_index": {f"w{draw % 4999}": [at, at + 50] for at, draw in enumerate(draws)},
        "counts_by_year": [{"year": year + age, "cited_by_count": draws[age] % 9} for age in range(3)],
    }


def write_parts(count: int, folder: Path) -> list[Path]:
    """Parts that are there already stay."""
    papers, random = synthetic.papers(count), np.random.default_rng(0)
    paths = [folder / f"{count}/updated_date=2024-01-{1 + part:02}/part_000.gz" for part in range(PARTS)]
    for path, numbers in zip(paths, np.array_split(np.arange(count), PARTS), strict=True):
        draws = random.integers(10**9, size=(len(numbers), 40))
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with gzip.open(draft := path.with_suffix(".tmp"), "wb", compresslevel=4) as file:
                for number, paper, own in zip(numbers.tolist(), papers.take(numbers).to_pylist(), draws, strict=True):
                    file.write(json.dumps(_work(number, paper, own.tolist())).encode() + b"\n")
            draft.rename(path)
    return paths


def bare_pass(paths: list[Path]) -> tuple[float, int]:
    """The seconds and the bytes."""
    started, size = time.perf_counter(), 0
    for path in paths:
        with gzip.open(path) as file:
            for line in file:
                json.loads(line)
                size += len(line)
    return time.perf_counter() - started, size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--works", type=int, default=1_000_000, metavar="N", help="default: %(default)s")
    parser.add_argument("--folder", type=Path, help="keeps the generated parts for another run")
    parser.add_argument("--backend", default="embedded", choices=("embedded", "spark"))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="opinion-spark-") as scratch:
        paths = write_parts(arguments.works, arguments.folder or Path(scratch))
        unit, size = bare_pass(paths)
        print(f"gzip and json.loads over {arguments.works:,} works, {size / 1e9:.1f} GB unpacked: {unit:.1f} s")
        for share in (1, 4):
            some = paths[: PARTS // share]
            run = opinion_spark("ingest", *some, "--out", f"{scratch}/{share}", "--backend", arguments.backend)
            reading = watched("-c", READ, f"{scratch}/rows-{share}", *some)
            print(
                f"{run.summary['counts']['papers']:,} papers, {run.summary['edges']:,} edges: the whole command "
                f"{run.seconds:.1f} s, {run.seconds * share / unit:.2f} passes, peak {run.peak:.2f} GB; "
                f"the embedded readers alone {reading.seconds:.1f} s, peak {reading.peak:.2f} GB",
                flush=True,
            )


if __name__ == "__main__":
    main()
