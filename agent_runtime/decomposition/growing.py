"""Arrays that are written a piece at a time, so that the pieces need not be held beside the whole."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from agent_runtime.model.arrays import starts_of

SPARE = 1.25  # times the length that is expected; memory that is never written to costs nothing


class Growing:
    """A vector of so many `pieces`, all of one type."""

    def __init__(self, pieces: int) -> None:
        self._pieces = pieces
        self._added = 0
        self._length = 0
        self._room: NDArray[Any] = np.empty(0)

    def __len__(self) -> int:
        return self._length

    def add(self, piece: NDArray[Any]) -> None:
        """Write the next piece."""
        self._added += 1
        end = self._length + len(piece)
        if end > len(self._room) or not self._length:
            room = np.empty(int(SPARE * end * self._pieces / self._added), piece.dtype)
            room[: self._length] = self._room[: self._length]
            self._room = room
        self._room[self._length : end] = piece
        self._length = end

    def finished(self) -> NDArray[Any]:
        """The whole vector."""
        self._room.resize(self._length, refcheck=False)  # no view of it has been handed out
        return self._room


class GrowingLines:
    """The rows of CSR matrices one after another, or the columns of CSC ones."""

    def __init__(self, pieces: int) -> None:
        self._values = Growing(pieces)
        self._indices = Growing(pieces)
        self._lengths = Growing(pieces)

    def add(self, matrix: sparse.csr_array | sparse.csc_array, shift: int) -> None:
        """Write a matrix's lines, with `shift` added to its indices. Each line's entries keep their order."""
        self._values.add(matrix.data)
        self._indices.add(matrix.indices.astype(np.int32, copy=False) + np.int32(shift))
        self._lengths.add(np.diff(matrix.indptr).astype(np.int32, copy=False))

    def finished(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """The data, indices and starts, as SciPy takes them."""
        starts = starts_of(self._lengths.finished())
        narrow = starts.astype(np.int32) if starts[-1] < 2**31 else starts
        return self._values.finished(), self._indices.finished(), narrow
