"""A self-contained HTML page with Plotly's charts. It needs no network, and none is allowed it."""

import html
import importlib.util
import json
from functools import cache
from pathlib import Path
from typing import Any

_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval' blob:; "
    "style-src 'unsafe-inline'; img-src data: blob:"
)
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; max-width: 1100px; margin: 2em auto;
       padding: 0 1em; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .3em .8em; text-align: right; border-bottom: 1px solid #d9dee7; }
th:first-child, td:first-child { text-align: left; }
"""
_DRAW = """
function draw() {
  for (const spec of document.querySelectorAll("script.chart")) {
    const box = spec.parentNode;
    if (box.closest("[hidden]")) continue;
    if (box.layout) {
      if (box.querySelector("svg").clientWidth !== box.clientWidth) Plotly.Plots.resize(box);
      continue;
    }
    const { data, layout } = JSON.parse(spec.textContent);
    if (layout.height) box.style.height = `${layout.height}px`;
    Plotly.newPlot(box, data, layout, { responsive: true, displaylogo: false });
  }
}
for (const menu of document.querySelectorAll(".choice select")) {
  menu.onchange = () => {
    const parts = menu.closest(".choice").querySelectorAll(":scope > div");
    parts.forEach((part, index) => (part.hidden = index !== menu.selectedIndex));
    draw();
  };
}
draw();
"""


def chart(data: list[dict[str, Any]], layout: dict[str, Any]) -> str:
    """Plotly's JSON traces and layout. Pass users' text in them through `chart_text`."""
    spec = json.dumps({"data": data, "layout": layout}, separators=(",", ":"), allow_nan=False)
    inert = spec.replace("<", "\\u003c")
    return f'<div><script class="chart" type="application/json">{inert}</script></div>'


def chart_text(text: str) -> str:
    """Plotly reads tags, links and `%{…}` templates in its labels."""
    return html.escape(text, quote=False).replace("%{", "&#37;{")


def choice(label: str, parts: list[tuple[str, str]]) -> str:
    """A menu of names that shows the HTML of one at a time. A chart is drawn when first shown."""
    options = "".join(f"<option>{html.escape(name)}</option>" for name, _ in parts)
    boxes = "".join(
        f"<div{' hidden' if index else ''}>{body}</div>" for index, (_, body) in enumerate(parts)
    )
    menu = f'<label>{html.escape(label)} <select autocomplete="off">{options}</select></label>'
    return f'<div class="choice">{menu}{boxes}</div>'


def page(title: str, body: str) -> str:
    """`title` is text, and `body` is HTML."""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{html.escape(title)}</title>'
        f"<style>{_STYLE}</style></head>\n<body>\n{body}\n"
        f"<script>{_plotly()}</script>\n<script>{_DRAW}</script>"
        "</body></html>\n"
    )


@cache
def _plotly() -> str:
    spec = importlib.util.find_spec("plotly")  # its JavaScript is all that is needed of it
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).with_name("package_data").joinpath("plotly.min.js").read_text("utf-8")
