"""Open the `graphframes` engine on a dense case."""

import json
from contextlib import contextmanager

from opinion_spark.backends.spark.hadoop import HadoopFiles, read_parquet
from opinion_spark.engines import choice


class Remote(HadoopFiles):
    """Takes no path for a mounted one, so that Spark hands tasks their cells, as it does from HDFS."""

    def local_path(self, uri):
        return None


def facts_of(case):
    return {"nodes": case.n, "edges": len(case.arcs()[0]), "directed": case.directed}


def partitioned(on_spark, case, folder, shards, **options):
    case.store(folder)
    tables = (read_parquet(on_spark.jvm, str(folder / name)) for name in ("nodes", "edges"))
    facts = choice.partition(
        on_spark.jvm, on_spark.files, *tables, facts_of(case), shards, str(folder), str(folder / "levels"), **options
    )
    (folder / "facts.json").write_text(json.dumps(facts))
    return facts


@contextmanager
def opened(on_spark, case, folder, shards, scratch="scratch", earlier=()):
    if not (folder / "shards").exists():
        partitioned(on_spark, case, folder, shards)
    earlier = [str(folder / name) for name in earlier]
    facts = facts_of(case), json.loads((folder / "facts.json").read_text())
    with choice.on_shards(on_spark.jvm, on_spark.files, str(folder), *facts, str(folder / scratch), earlier) as engine:
        yield engine
