"""The report of a run, from its stored tables."""

import hashlib
import logging
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from opinion_spark.backends.base import Tables
from opinion_spark.backends.files import Files, shown
from opinion_spark.report import data, page
from opinion_spark.report.answers import Answers
from opinion_spark.report.lists import Lists
from opinion_spark.summary import Summary

log = logging.getLogger(__name__)

_SEAL = b"<!-- SHA-256 of the page above: "
_UNSEALED = rb'<meta name="generator" content="opinion-spark 0\.[123]\.'


@dataclass(frozen=True)
class RunReport:
    """`uris` has each stored table's."""

    tables: Tables
    uris: Mapping[str, str]
    summary: Summary
    origin: page.Origin

    @cached_property
    def lists(self) -> Lists:
        return Lists(self.summary, self.tables.load(self.uris["targets"]))

    def files(self) -> dict[str, bytes]:
        """targets.csv and report.html"""
        algorithm = Answers(self.summary).shown
        found = data.gather(self.tables, self.uris, self.summary, algorithm, self.lists.by_algorithm[algorithm])
        candidates = self.tables.load(self.uris["candidates"]) if "candidates" in self.uris else None
        html = page.render(self.lists, found, self.origin, candidates).encode()
        return {
            "targets.csv": self.lists.csv(*self.summary["selections"]),
            "report.html": _sealed(html.removesuffix(b"</html>")),
        }


def _sealed(html: bytes) -> bytes:
    return b"%s%s%s -->\n</html>\n" % (html, _SEAL, hashlib.sha256(html).hexdigest().encode())


def is_as_written(content: bytes) -> bool:
    """Whether a file is a report that nobody has edited. Those of releases up to 0.3.0 have no seal to show that."""
    return content == _sealed(content.rpartition(_SEAL)[0]) or re.search(_UNSEALED, content[:512]) is not None


def copy_to_top(files: Files, folder: str, top: str, scratch: str) -> str:
    """Copy the report in `folder` to `top`, unless a file of somebody else's is there. Returns where to look."""
    own = f"{folder}/report.html"
    with suppress(FileNotFoundError):  # Another run may be replacing it at this moment.
        if (entry := files.stat(top)) and (entry.is_folder or not is_as_written(files.read(top))):
            log.warning("%s stays as it is, since opinion-spark did not write it so.", shown(top))
            return own
    files.write(f"{scratch}/report.html", files.read(own))
    files.move(f"{scratch}/report.html", top)
    return top
