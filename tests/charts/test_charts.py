"""Charts are well formed whatever they are given, and put values where their axes say."""

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent_runtime.charts import (
    Areas,
    Axis,
    Bars,
    Chart,
    Heat,
    Line,
    Points,
    Rule,
    Steps,
    short_number,
    stacked,
)
from agent_runtime.charts.axes import fitted

SVG = "{http://www.w3.org/2000/svg}"


def texts(svg):
    return {node.text: node for node in ElementTree.fromstring(svg).iter(SVG + "text")}


def drawn(svg):
    """The runs of points of the first mark."""
    outline = ElementTree.fromstring(svg).find(f".//{SVG}svg/{SVG}path").get("d")
    return [np.array(run.split(), dtype=float).reshape(-1, 2) for run in outline.split("M")[1:]]


def test_labels_stay_text():
    name = '</text><b a="&">\x01'
    chart = Chart(name, [Line([0, 1], [0, 1], name)], x=Axis(name), y=Axis.of_names([name]), note=name)
    shown = [node.text for node in ElementTree.fromstring(chart.svg()).iter(SVG + "text")]
    assert shown.count(name.replace("\x01", " ")) == 5


@pytest.mark.parametrize(("log", "values"), [(False, [0, 40, 100]), (True, [1, 10, 1000])])
def test_points_lie_at_their_ticks(log, values):
    svg = Chart("", [Line([2, 4, 8], values)], y=Axis(log=log)).svg()
    [points], labels = drawn(svg), texts(svg)
    assert points[:, 0] == pytest.approx([float(labels[tick].get("x")) for tick in "248"], abs=0.1)
    assert points[:, 1] + 4 == pytest.approx([float(labels[f"{v:,}"].get("y")) for v in values], abs=0.1)


def test_missing_values_leave_gaps():
    assert len(drawn(Chart("", [Line(range(8), [1, 2, None, 3, 4, np.inf, 5, 6])]).svg())) == 3


def test_a_long_series_is_thinned_and_keeps_its_peak():
    values = np.random.default_rng(0).random(200_000)
    values[123_456] = 10
    [points] = drawn(Chart("", [Line(np.arange(len(values)), values)]).svg())
    assert len(points) < 3000 and points[:, 1].min() == 0


@given(st.lists(st.floats(), max_size=5), st.booleans())
def test_any_numbers_give_a_well_formed_picture(values, log):
    at = range(len(values))
    marks = [
        Line(values, values),
        Steps(at, values),
        Bars(at, values),
        Points(values, values),
        Heat([values]),
    ]
    marks += [Areas(at, {"a": values, "b": values}), *map(Rule, values)]
    with np.errstate(all="raise", under="ignore"):
        svg = stacked([Chart("", marks, x=Axis(log=log), y=Axis(log=log)), Chart("", [])])
    assert not re.search(r"nan|inf", re.sub(r'href="[^"]*"', "", svg))
    assert ElementTree.fromstring(svg).get("viewBox")


@given(st.floats(-1e9, 1e9), st.floats(1e-3, 1e9))
def test_ticks_cover_the_data_and_read_differently(least, span):
    low, high, ticks = fitted(Axis(), np.array([least, least + span]), 5, snap=True)
    assert low <= least + 1e-3 * span and high >= least + 0.999 * span
    assert 2 <= len({label for _, label in ticks}) == len(ticks) <= 9


def test_short_numbers():
    values = [0, -0.0, 1234, 0.0123, 1_500_000, 2e-7, -3e15, 0.1 + 0.2]
    assert list(map(short_number, values)) == ["0", "0", "1,234", "0.0123", "1.5M", "2e-7", "-3e15", "0.3"]


def test_a_heat_map_keeps_a_lone_cell_in_its_place():
    image = pytest.importorskip("matplotlib.image")
    values = np.full((1000, 3), np.nan)
    values[0, 2] = 1
    svg = Chart("", [Heat(values)], y=Axis(reverse=True, low=-0.5, high=999.5), height=100).svg()
    pixels = image.imread(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]*)', svg)[1])))
    assert pixels.shape == (100, 3, 4) and np.argwhere(pixels[:, :, 3]).tolist() == [[0, 2]]
