"""Names as NumPy byte strings: stored, looked up by the million, and made fit for a file."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agent_runtime.model.arrays import Bools, Ints
from agent_runtime.model.names import LazyNames

Strings = NDArray[np.bytes_]

_LONGEST_WRITTEN = 240  # bytes; SCIP stops at 255
_MIXER = np.uint64(0x9E3779B97F4A7C15)
# Words that some reader of MPS or .dec files takes for its own, wherever they stand.
_RESERVED = b"""NAME OBJSENSE OBJNAME QSECTION QCMATRIX CSECTION RHS RNG BND 'MARKER' =OBJ= PRESOLVED NBLOCKS
    INCOMPLETE CONSDEFAULTMASTER BLOCK BLOCKCONS BLOCKCONSS BLOCKVAR BLOCKVARS MASTERCONS MASTERCONSS
    MASTERVAR MASTERVARS STATICVAR STATICVARS LINKINGVAR LINKINGVARS""".split()


class StoredNames(LazyNames):
    """Names that stay in one array of UTF-8 strings."""

    def __init__(self, strings: Strings) -> None:
        super().__init__(len(strings), lambda i: strings[i].decode())
        self.strings = strings


class NameTable:
    """A hash table that is filled and searched an array at a time.

    `first[i]` is the first position that holds the same string as position i.
    """

    def __init__(self, strings: Strings) -> None:
        self._words = _words(strings)
        self._bits = (2 * len(strings) + 1).bit_length()
        self._slots = np.full(1 << self._bits, -1, dtype=np.int32)
        self.first = np.empty(len(strings), dtype=np.int32)
        # The last write to a slot stays, so go backwards. Equal strings probe the same slots in step.
        waiting = np.arange(len(strings), dtype=np.int32)[::-1]
        words = self._words[::-1]
        slot = self._home(words)
        while len(waiting):
            free = self._slots[slot] < 0
            self._slots[slot[free]] = waiting[free]
            self.first[waiting] = holder = self._slots[slot]
            moving = np.flatnonzero(self._differ(holder, words))
            waiting, words, slot = waiting[moving], words[moving], self._next(slot[moving])

    def repeats(self) -> Ints:
        """The positions whose string came before."""
        return np.flatnonzero(self.first != np.arange(len(self.first), dtype=np.int32))

    def find(self, strings: Strings) -> Ints:
        """The position of each string, or -1."""
        found = np.full(len(strings), -1, dtype=np.int32)
        if not len(self.first):
            return found
        width = self._words.shape[1]
        words = _words(strings, width)
        waiting, slot = np.arange(len(strings)), self._home(words)
        while len(waiting):
            found[waiting] = holder = self._slots[slot]
            moving = np.flatnonzero(self._differ(holder, words) & (holder >= 0))
            waiting, words, slot = waiting[moving], words[moving], self._next(slot[moving])
        if strings.itemsize > 8 * width:
            found[np.strings.str_len(strings) > 8 * width] = -1
        return found

    def _home(self, words: NDArray[np.uint64]) -> Ints:
        mixed = np.zeros(len(words), dtype=np.uint64)
        for column in words.T:
            mixed ^= column
            mixed *= _MIXER
            mixed ^= mixed >> np.uint64(32)
        mixed *= _MIXER
        mixed >>= np.uint64(64 - self._bits)
        return mixed.view(np.int64)

    def _next(self, slot: Ints) -> Ints:
        return (slot + 1) & (len(self._slots) - 1)

    def _differ(self, positions: Ints, words: NDArray[np.uint64]) -> Bools:
        held = self._words.take(positions, axis=0)
        differ = held[:, 0] != words[:, 0]
        for k in range(1, words.shape[1]):
            differ |= held[:, k] != words[:, k]
        return differ


class NameIndex:
    """Finds a model's rows or columns by their names, or by the names that `plain` gives them."""

    def __init__(self, names: Sequence[str]) -> None:
        self._strings = encoded(names)
        self._table = NameTable(self._strings)
        self._plain: NameTable | None = None

    def find(self, strings: Strings) -> Ints:
        """The position of each name, or -1."""
        found = self._table.find(strings)
        missing = found < 0
        if missing.any():
            self._plain = self._plain or NameTable(plain(self._strings))
            found[missing] = self._plain.find(strings[missing])
        return found


def encoded(names: Sequence[str]) -> Strings:
    """The names as one array of UTF-8 strings."""
    if isinstance(names, StoredNames):
        return names.strings
    step = 1 << 16
    parts = [np.array(list(map(str.encode, names[i : i + step]))) for i in range(0, len(names), step)]
    return joined(parts)


def joined(parts: Sequence[Strings]) -> Strings:
    """The arrays one after another."""
    return np.concatenate([np.zeros(0, dtype="S8"), *parts])


def letters(strings: Strings) -> NDArray[np.uint8]:
    """A row of bytes for each string, padded with zeros."""
    return np.ascontiguousarray(strings).view(np.uint8).reshape(len(strings), strings.itemsize)


def has_blank(strings: Strings) -> Bools:
    """Which strings hold a blank or a control character."""
    blank = np.zeros(len(strings), dtype=bool)
    blank[np.flatnonzero(letters(strings) - np.uint8(1) < 32) // strings.itemsize] = True
    return blank


def is_among(strings: Strings, keywords: Sequence[bytes]) -> Bools:
    """Which strings are one of the upper-case `keywords`, in any letter case."""
    # Comparing eight bytes without their case bit leaves few strings to look at.
    caseless = np.uint64(0xDFDFDFDFDFDFDFDF)
    among = np.isin(_words(strings, 1)[:, 0] & caseless, _words(np.array(keywords), 1)[:, 0] & caseless)
    among[among] = np.isin(np.strings.upper(strings[among]), keywords)
    return among


def plain(strings: Strings) -> Strings:
    """Distinct names that any reader takes as one field. Those that are fit already do not change."""
    unfit = has_blank(strings) | is_among(strings, _RESERVED)
    unfit |= np.isin(letters(strings)[:, 0], list(b"\0$*#\\"))
    if strings.itemsize > _LONGEST_WRITTEN:
        unfit |= np.strings.str_len(strings) > _LONGEST_WRITTEN
    if not unfit.any():
        return strings
    taken = set(strings[~unfit].tolist())
    renamed = []
    for position, name in zip(np.flatnonzero(unfit).tolist(), strings[unfit].tolist(), strict=True):
        name = re.sub(rb"[\0- ]|^[$*#\\]|^$", b"_", name[: _LONGEST_WRITTEN - 16])
        name = name.decode(errors="ignore").encode()  # the cut may have split a letter
        while name in taken or name.upper() in _RESERVED:
            name += b"_%d" % position
        taken.add(name)
        renamed.append(name)
    strings = strings.astype(f"S{max(strings.itemsize, *map(len, renamed))}")
    strings[unfit] = renamed
    return strings


def _words(strings: Strings, width: int | None = None) -> NDArray[Any]:
    """A row of `width` 8-byte words for each string."""
    width = width or -(-strings.itemsize // 8)
    return np.ascontiguousarray(strings, dtype=f"S{8 * width}").view(np.uint64).reshape(len(strings), width)
