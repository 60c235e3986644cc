import errno
import gzip
import os
import subprocess
import sys

import pytest

from agent_runtime.formats import text
from agent_runtime.model.errors import InputError

CLEAN = "café € one\ntwo\n\nthree"


@pytest.mark.parametrize("piece", [8, text.PIECE])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32", "utf-32-le"]
)
def test_every_way_of_saving_gives_the_same_text(saved, monkeypatch, encoding, line_end, piece):
    monkeypatch.setattr(text, "PIECE", piece)
    content = CLEAN.replace("\n", line_end).encode(encoding)
    assert text.read_text(saved("Plan été.TXT", content)) == CLEAN
    assert text.read_text(saved("packed without saying so", gzip.compress(content))) == CLEAN


def test_a_line_in_another_encoding_leaves_the_rest_alone(saved):
    assert text.read_text(saved("a", "é\n".encode("cp1252") + "é\n".encode())) == "é\né\n"


def test_bytes_are_only_unpacked(saved):
    assert text.read_bytes(saved("a", gzip.compress(b"\xff\xfe\0\r\n"))) == b"\xff\xfe\0\r\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (gzip.compress(b"some text" * 50)[:-12], "cut off"),
        (gzip.compress(b"some text")[:-8] + bytes(8), "damaged"),
        ("text".encode("utf-16")[:-1], "cut off"),
        (b"text and then\0\0\0", "not a text file"),
        (b"PK\x03\x04", "zip"),
    ],
    ids=range(7),
)
def test_bad_content_is_named(saved, content, cause):
    with pytest.raises(InputError, match=f"input.txt: .*{cause}"):
        text.read_text(saved("input.txt", content))


def test_what_is_not_a_file_is_named(tmp_path):
    os.mkfifo(tmp_path / "queue")
    os.symlink("loop", tmp_path / "loop")
    for name, cause in (
        ("gone", "no such file"),
        (".", "a folder"),
        ("queue", "a pipe"),
        ("loop", "cannot read"),
    ):
        with pytest.raises(InputError, match=cause):
            text.read_text(tmp_path / name)


def test_sizes_are_limited(saved, monkeypatch):
    lines = b"0123456789\n" * 200_000
    with pytest.raises(InputError, match="file is over the limit of 1 MiB"):
        text.read_text(saved("a", lines), limit=1 << 20)
    with pytest.raises(InputError, match="unpacks to over the limit of 1 MiB"):
        text.read_text(saved("a", gzip.compress(lines)), limit=1 << 20)
    monkeypatch.setattr(text, "LINE_LIMIT", 1 << 20)
    with pytest.raises(InputError, match="a line is over the limit"):
        text.read_text(saved("a", b"x" * (3 << 20)))


def test_a_gzip_bomb_is_refused_near_its_start(saved):
    bomb = saved("bomb.mps.gz", gzip.compress(b"* filler\n" * (1 << 20)) * 1000)
    unpacked = 0
    with pytest.raises(InputError, match="times its size"):
        for piece in text.read_pieces(bomb):
            unpacked += len(piece)
    assert unpacked <= text.PACKING_GRACE


def test_names_ignore_case_and_gz():
    assert (text.stem("a/My.Fleet.MPS.Gz"), text.extension("a/My.Fleet.MPS.Gz")) == ("My.Fleet", ".mps")


def test_writing_takes_text_bytes_and_chunks(tmp_path):
    text.write_atomic(tmp_path / "a", iter(["é", b"b"]), sync=True, mode=0o600)
    text.write_atomic(tmp_path / "b.GZ", "é")
    assert (tmp_path / "a").read_bytes() == "éb".encode()
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600
    assert gzip.decompress((tmp_path / "b.GZ").read_bytes()) == "é".encode()


def test_an_interrupted_write_changes_nothing(saved, tmp_path):
    def chunks():
        yield b"new"
        raise KeyboardInterrupt

    path = saved("a", "old")
    with pytest.raises(KeyboardInterrupt):
        text.write_atomic(path, chunks())
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_write_that_runs_out_of_room_changes_nothing(saved, tmp_path):
    path = saved("a", "old")
    script = (
        "import resource, sys; from agent_runtime.formats.text import write_atomic;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)); write_atomic(sys.argv[1], bytes(5000))"
    )
    ended = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, timeout=60)
    assert f"{os.strerror(errno.EFBIG)}: '{path}'" in ended.stderr
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
