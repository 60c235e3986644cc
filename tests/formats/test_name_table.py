import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from agent_runtime.formats.name_table import NameIndex, NameTable, encoded, plain

words = st.lists(
    st.text("ab", max_size=3).map(lambda end: end * 5) | st.text("abcé", max_size=4), max_size=60
)


@given(words, words)
def test_the_table_agrees_with_a_list(held, wanted):
    table = NameTable(encoded(held))
    wanted = [*wanted, *held, *(name + "a" for name in held)]
    assert table.first.tolist() == [held.index(name) for name in held]
    assert table.find(encoded(wanted)).tolist() == [held.index(n) if n in held else -1 for n in wanted]


def test_plain_names_are_distinct_and_lead_back():
    names = ["a b", "a_b", "a\tb", "", "$x", "rhs", "BLOCK", "é" * 200, "é" * 201, "x[1,'é']"]
    written = plain(encoded(names))
    assert len(set(written)) == len(names)
    assert all(len(name.split()) == 1 and len(name.decode().encode()) < 255 for name in written.tolist())
    assert [name for name, new in zip(names, written, strict=True) if name.encode() == new] == [
        "a_b",
        names[-1],
    ]
    assert np.array_equal(NameIndex(names).find(written), np.arange(len(names)))
