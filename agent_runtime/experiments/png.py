"""A figure as a PNG. Importing this needs matplotlib, the `plots` extra."""

import io
import textwrap
import warnings

from matplotlib import figure as canvas
from matplotlib import rc_context, ticker
from matplotlib.artist import Artist

from agent_runtime.charts import GREY, INK, short_number
from agent_runtime.charts.svg import GRID, MUTED, clipped
from agent_runtime.experiments.figures import Figure

MOST_KEYS = 12
_STYLE = {
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
    "text.usetex": False,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": GRID,
    "legend.frameon": False,
}


def png(figure: Figure) -> bytes:
    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph")
        sheet = canvas.Figure(figsize=(7.6, 4.2), dpi=100, layout="constrained")
        axes = sheet.add_subplot(xlabel=figure.x_label, ylabel=figure.y_label)
        sheet.suptitle(textwrap.fill(figure.title, 80), x=0.01, ha="left", fontweight="bold", fontsize=11)
        axes.set_title(figure.note, loc="left", fontsize=9, color=MUTED)
        keys: dict[str, Artist] = {}
        for series in figure.series:
            style = "-" if series.line else "o"
            (drawn,) = axes.plot(series.x, series.y, style, color=series.color, lw=1.4, ms=4.5, alpha=0.85)
            if series.label and len(keys) < MOST_KEYS:
                keys[series.label] = drawn
        if keys:
            labels = [clipped(label, 40) for label in keys]
            axes.legend(keys.values(), labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
        heights = figure.heights
        if len(heights) and figure.plot.log_x and not figure.names:
            axes.set_xscale("log")
        if len(heights) and figure.plot.log_y:
            axes.set_yscale("log")
        elif figure.from_zero:
            axes.set_ylim(-0.02 * heights.max(), 1.08 * heights.max())
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                low, high = axis.get_view_interval()
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
                axis.set_minor_locator(ticker.NullLocator())
            axis.set_major_formatter(lambda value, _: short_number(value, 6))
        if figure.names:
            names = [clipped(name, 24) for name in figure.names]
            crowded = len(names) * max(map(len, names)) > 75
            axes.set_xticks(
                range(len(names)), names, rotation=30 * crowded, ha="right" if crowded else "center"
            )
            axes.set_xlim(-0.5, len(names) - 0.5)
        out = io.BytesIO()
        sheet.savefig(out, format="png", metadata={"Software": None})
    return out.getvalue()
