"""Checkpoints: all that a run needs to go on, with any number of agents.

The file is `MAGIC`, the format number, the count of parts, and then each part after its length and CRC-32.
The parts are those of `packing`.
"""

import hashlib
import json
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agent_runtime.decomposition.decompose import Decomposition
from agent_runtime.decomposition.iterate import Iterate
from agent_runtime.formats.text import MODEL_LIMIT, read_bytes, write_atomic
from agent_runtime.model.arrays import Floats, digest_of
from agent_runtime.model.errors import InputError
from agent_runtime.model.problem import Problem
from agent_runtime.storage.packing import Malformed, Packer

MAGIC = b"agent-runtime checkpoint\n"
CHECKPOINT_FORMAT = 1
_PAIR = struct.Struct("<QQ")


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The first fields are in the model's own rows and columns, so they hold under any decomposition."""

    model: str  # `model_digest`
    epoch: int
    prices: Floats  # one for each row of the model's that couples; see `rows`
    rows: np.ndarray
    bound: float  # minimised
    bound_by: str | None
    x: Floats | None
    found_by: str | None
    whole_model: bool
    # These hold only for the same `layout_digest`, and the last also only for the same method.
    layout: str
    all_prices: Floats
    iterate: Iterate | None
    method: str
    steering: dict[str, Any]


_PACKER = Packer([Checkpoint, Iterate])


def model_digest(problem: Problem) -> str:
    """The same for the same numbers in the same order, whatever the names and the blocks.

    Of a problem with a source, only its path, its size and the coupling rows' limits are known.
    """
    if (source := problem.source) is None:
        return problem._digest()
    facts = (
        source.path,
        source.blocks,
        source.maximize,
        problem.row_lower.tolist(),
        problem.row_upper.tolist(),
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def proof_digest(problem: Problem) -> str:
    """The same for a stored bound, which a change in a source's options or constant makes void."""
    digest = model_digest(problem)
    if (source := problem.source) is None:
        return digest
    return hashlib.sha256(
        json.dumps([digest, problem.offset, source.options], sort_keys=True).encode()
    ).hexdigest()


def layout_digest(decomposition: Decomposition) -> str:
    """A digest of the order of columns and rows, on which a stored iterate depends."""
    blocks = decomposition.blocks
    return digest_of(decomposition.columns, decomposition.rows, blocks.column_start, blocks.row_start)


def write_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    """Replace the file in one step. Each part is stored with its length and checksum."""
    parts = _PACKER.pack(checkpoint)

    def pieces() -> Iterator[bytes]:
        yield MAGIC + _PAIR.pack(CHECKPOINT_FORMAT, len(parts))
        for part in parts:
            yield _PAIR.pack(len(part), zlib.crc32(part))
            yield bytes(part)

    write_atomic(path, pieces(), sync=True)


def read_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint. One that is damaged, or of another format, raises `InputError`."""
    content = memoryview(read_bytes(path, limit=4 * MODEL_LIMIT))
    try:
        if content[: len(MAGIC)] != MAGIC:
            raise Malformed("it does not begin as one")
        version, count = _PAIR.unpack_from(content, len(MAGIC))
        if version != CHECKPOINT_FORMAT:
            raise InputError(f"{path}: its format is {version}; resume it with the release that wrote it")
        parts = []
        at = len(MAGIC) + _PAIR.size
        for _ in range(count):
            size, checksum = _PAIR.unpack_from(content, at)
            parts.append(content[at + _PAIR.size :][:size])
            at += _PAIR.size + size
            if len(parts[-1]) != size or zlib.crc32(parts[-1]) != checksum:
                raise Malformed("a checksum is wrong")
        checkpoint = _PACKER.unpack(parts[0], parts[1:]) if parts else None
        if not isinstance(checkpoint, Checkpoint):
            raise Malformed("it holds something else")
    except (Malformed, struct.error) as error:
        raise InputError(f"{path}: the checkpoint is damaged ({error}); start the run afresh") from None
    return checkpoint
