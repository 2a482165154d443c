"""Keywords as people type them, the phrases that they stand for, and the papers in which those occur."""

import re
from collections.abc import Iterable, Sequence

from opinion_spark.backends.base import Query, Sql, Tables
from opinion_spark.errors import InputError
from opinion_spark.sources.cells import clean_name

PAPER_KEYWORDS = ("data", "mining", "social", "networks", "graph", "clustering", "learning", "community")
# A term of a keyword, with the star that lets it go on, or with the signs that make it a name such as .NET or C++.
_TYPED_TERM = r"(?:(?<!\S)[.#])?[^\W_]+(?:(?:\*+|[+#]+)(?![^\W_]))?"
_LETTERS = r"\p{L}\p{N}"


def _typed(keywords: Iterable[str]) -> list[str]:
    whole = [keywords] if isinstance(keywords, str) else keywords
    return [word for entry in whole for word in map(clean_name, re.split("[,;]", entry)) if word]


def _phrase(keyword: str) -> str:
    return re.sub(r"\*+", "*", " ".join(re.findall(_TYPED_TERM, keyword.lower())))


def phrases(keywords: Iterable[str], flag: str = "--keywords") -> list[str]:
    """The keywords as typed, each once as its terms with a space between them."""
    typed = _typed(keywords)
    if not typed or not all(map(_phrase, typed)):
        raise InputError(f"Every keyword needs a letter or a digit, as in {flag} data,mining. Got: {typed}.")
    for keyword in typed:
        if re.search(r"[*?]", re.sub(_TYPED_TERM, "", keyword)):
            raise InputError(
                f"{flag}: {keyword!r} has a wildcard, and only a * at the end of a word is one. List the spellings."
                + (" If Java has turned an accent into ??, set LC_ALL=C.UTF-8." if "??" in keyword else "")
            )
    return list(dict.fromkeys(map(_phrase, typed)))


def texts(papers: Query, in_tags: bool) -> Query:
    """The papers with the lower-cased `text` that keywords are looked for in. A line break ends each tag."""
    return f"SELECT *, lcase({'array_join(tags, chr(10))' if in_tags else 'title'}) AS text FROM ({papers})"


def pattern(phrase: str) -> str:
    """Its one group is the phrase as it occurs. A sign needs no gap beside it: ASP.NET and C++11 count."""
    terms = (re.sub("[+#.]", r"[\g<0>]", term).replace("*", f"[{_LETTERS}]*") for term in phrase.split())
    start = "" if phrase[0] in ".#" else rf"(?:\A|[^{_LETTERS}])"
    end = {"*": "", "+": r"(?:[^+]|\z)", "#": ""}.get(phrase[-1], rf"(?:[^{_LETTERS}]|\z)")
    return start + "(" + f"[^{_LETTERS}\n]+".join(terms) + ")" + end


def occurs(tables: Tables, wanted: Sequence[str]) -> Sql:
    """Whether `text` holds any of these phrases. The cheap test spares most texts the regular expression."""
    tests = (
        f"CASE WHEN contains(text, {tables.text(phrase.split()[0].rstrip('*'))}) "
        f"THEN regexp_like(text, {tables.text(pattern(phrase))}) ELSE FALSE END"
        for phrase in wanted
    )
    return f"({' OR '.join(tests)})"
