"""The elements of well-formed XML as arrays.

A parser checks a block without building a tree. After that every "<" starts a tag, so the wanted text can be cut
out with NumPy and Arrow, several times faster than a Python object for each element allows.
"""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opinion_spark.sources.cells import clean_name

# A comment, CDATA section or processing instruction. No group matches if it is still open at the end.
ASIDE = re.compile(rb"<!--.*?(?:(-->)|\Z)|<!\[CDATA\[.*?(?:(\]\]>)|\Z)|<\?.*?(?:(\?>)|\Z)", re.DOTALL)
TAG = rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>"""
_MARKUP = re.compile(TAG.decode() + "|&#(x?)([0-9a-fA-F]+);")
_ENDS_NAME = np.isin(np.arange(256), list(b" \t\r\n/>"))

Indices = Any


def first_aside(data: bytes) -> int | None:
    """Where the first comment, CDATA section or processing instruction starts."""
    # Searching for the rare byte first is far quicker than searching for the pair, as long as it is rare.
    starts = []
    for mark in (b"!", b"?"):
        at, misses = data.find(mark, 1), 0
        while at > 0 and data[at - 1] != ord("<") and misses < len(data) >> 8:
            at, misses = data.find(mark, at + 1), misses + 1
        if at > 0 and (start := data.find(b"<" + mark, at - 1)) >= 0:
            starts.append(start)
    return min(starts, default=None)


def _visible(aside: re.Match[bytes]) -> bytes:
    if aside[2]:
        return aside[0][9:-3].replace(b"&", b"&#38;").replace(b"<", b"&#60;")
    return b""


def _unmarked(markup: re.Match[str]) -> str:
    return chr(int(markup[2], 16 if markup[1] else 10)) if markup[2] else ""


def without_empty(texts: pa.Array) -> pa.Array:
    """With null for each empty text."""
    is_empty = pc.equal(texts, "")
    return pc.if_else(is_empty, None, texts) if is_empty.true_count else texts


def _needs_cleaning(texts: pa.Array) -> Any:
    """Which texts are more than ASCII words with one space between them, or may have markup."""
    offsets = np.frombuffer(texts.buffers()[1], np.int32, len(texts) + 1, 4 * texts.offset)
    data = np.frombuffer(texts.buffers()[2] or b"", np.int8, offsets[-1])[offsets[0] :]
    offsets = offsets - offsets[0]
    is_space = data == ord(" ")
    # As signed bytes, those above ASCII are below the space too.
    is_odd = (data < ord(" ")) | (data == ord("&")) | (data == ord("<"))
    is_odd[1:] |= is_space[1:] & is_space[:-1]
    filled = offsets[1:] > offsets[:-1]
    for edge in (offsets[:-1][filled], offsets[1:][filled] - 1):
        is_odd[edge] |= is_space[edge]
    found = np.zeros(len(texts), bool)
    found[np.searchsorted(offsets, np.flatnonzero(is_odd), side="right") - 1] = True
    return found


class Elements:
    """Elements are numbered in document order. `data` must have only numeric character references."""

    def __init__(self, data: bytes, encoding: str) -> None:
        data = data if first_aside(data) is None else ASIDE.sub(_visible, data)
        self._size, self._encoding = len(data), encoding
        # The padding lets a name be compared in whole words, even at the very end.
        self._data = data + bytes(32)
        self._bytes = np.frombuffer(self._data, np.uint8)
        self._words: Any = np.ndarray((len(self._data) - 7,), "<u8", self._data, strides=(1,))
        starts, ends = np.flatnonzero(self._bytes == ord("<")), np.flatnonzero(self._bytes == ord(">")) + 1
        if len(ends) != len(starts):
            ends = np.fromiter((tag.end() for tag in re.finditer(TAG, data)), np.int64)
        closes, is_empty = self._bytes[starts + 1] == ord("/"), self._bytes[ends - 2] == ord("/")
        opens = ~closes & ~is_empty
        level = (np.cumsum(opens.view(np.int8) - closes.view(np.int8), dtype=np.int16) - opens).astype(np.int16)
        # Within one level, start tags and end tags take turns.
        paired = np.flatnonzero(~is_empty)
        paired = paired[np.argsort(level[paired], kind="stable")]
        partner = np.arange(len(starts))
        partner[paired[0::2]] = paired[1::2]
        own = np.flatnonzero(~closes)
        self.depth: Indices = level[own]
        self._start, self._inner_start, self._end = starts[own], ends[own], ends[partner[own]]
        self._inner_end = np.maximum(starts[partner[own]], self._inner_start)
        self._quotes = np.append(np.flatnonzero(self._bytes == ord('"')), self._size)
        self._initial = self._bytes[self._start + 1]

    def named(self, *names: str) -> Indices:
        """The elements with any of these names."""
        found = []
        for name in map(str.encode, names):
            hits = np.flatnonzero(self._initial == name[0])
            for offset in range(0, len(name), 8):
                part = name[offset : offset + 8]
                word, mask = np.uint64(int.from_bytes(part, "little")), np.uint64((1 << 8 * len(part)) - 1)
                hits = hits[self._words[self._start[hits] + 1 + offset] & mask == word]
            found.append(hits[_ENDS_NAME[self._bytes[self._start[hits] + 1 + len(name)]]])
        return np.sort(np.concatenate(found))

    def inside(self, chosen: Indices, records: Indices) -> tuple[Indices, Indices]:
        """Those of `chosen` that lie in one of `records`, and for each its record's place in `records`."""
        owner: Indices = np.searchsorted(records, chosen) - 1
        within = (owner >= 0) & (self._start[chosen] < self._end[records[owner]]) if len(records) else owner >= 0
        return chosen[within], owner[within]

    def _slices(self, starts: Indices, ends: Indices) -> pa.Array:
        offsets = np.append(np.column_stack([starts, ends]).ravel(), self._size).astype(np.int64)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self._data)]
        both = pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)
        return both.take(np.arange(0, len(both), 2)).cast(pa.binary())

    def _cleaned(self, raw: pa.Array) -> pa.Array:
        """Only the few texts that need it pass through Python, and in one piece. XML has no NUL of its own."""
        is_odd = pa.array(_needs_cleaning(raw))
        if not is_odd.true_count:
            return raw.view(pa.string())
        joined = b"\0".join(raw.filter(is_odd).to_pylist()).decode(self._encoding)
        odd = clean_name(_MARKUP.sub(_unmarked, joined)).replace(" \0", "\0").replace("\0 ", "\0").split("\0")
        return pc.replace_with_mask(raw.view(pa.string()), is_odd, pa.array(odd, pa.string()))

    def text(self, chosen: Indices) -> pa.Array:
        """The clean text of elements that do not lie inside each other, with that of their inline markup."""
        return self._cleaned(self._slices(self._inner_start[chosen], self._inner_end[chosen]))

    def attribute(self, chosen: Indices, name: str) -> pa.Array:
        """Null where the attribute is missing or empty."""
        if not len(chosen) or (self._inner_start[chosen] - self._start[chosen]).max() <= len(name) + 5:
            return pa.nulls(len(chosen), pa.string())
        tags = self._slices(self._start[chosen], self._inner_start[chosen])
        places = pc.find_substring(tags, f' {name}="').to_numpy()
        if (places >= 0).all():
            # The dump's own spelling needs no regular expression, which would take as long as all the rest.
            starts = self._start[chosen] + places + len(name) + 3
            return without_empty(
                self._cleaned(self._slices(starts, self._quotes[np.searchsorted(self._quotes, starts)]))
            )
        values, may_have = pa.nulls(len(chosen), pa.binary()), pc.match_substring(tags, name)
        if not may_have.true_count:
            return values.view(pa.string())
        pattern = rf"""^(?:[^"']|"[^"]*"|'[^']*')*?\s{name}\s*=\s*(?P<value>"[^"]*"|'[^']*')"""
        quoted = pc.extract_regex(tags.filter(may_have), pattern).flatten()[0]
        found = pc.binary_replace_slice(pc.binary_replace_slice(quoted, -1, 1 << 30, b""), 0, 1, b"")
        return without_empty(self._cleaned(pc.replace_with_mask(values, may_have, found)))

    def has_loose_text(self) -> bool:
        """Whether there is text outside all elements."""
        top = np.flatnonzero(self.depth == 0)
        gaps = self._slices(np.append(0, self._end[top]), np.append(self._start[top], self._size))
        return bool(pc.any(pc.match_substring_regex(gaps, r"\S")).as_py())

    def start_tag(self, element: int) -> str:
        return self._data[self._start[element] : self._inner_start[element]].decode(self._encoding)
