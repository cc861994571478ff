"""A self-contained HTML page with Plotly's charts. It needs no network, and none is allowed it."""

import html
import importlib.util
import json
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
for (const spec of document.querySelectorAll("script.chart")) {
  const { data, layout } = JSON.parse(spec.textContent);
  Plotly.newPlot(spec.parentNode, data, layout, { responsive: true, displaylogo: false });
}
"""


def chart(data: list[dict[str, Any]], layout: dict[str, Any]) -> str:
    """Plotly's JSON traces and layout. Pass users' text in them through `chart_text`."""
    spec = json.dumps({"data": data, "layout": layout}, separators=(",", ":"), allow_nan=False)
    inert = spec.replace("<", "\\u003c")
    return f'<div><script class="chart" type="application/json">{inert}</script></div>'


def chart_text(text: str) -> str:
    """Plotly reads tags, links and `%{…}` templates in its labels."""
    return html.escape(text, quote=False).replace("%{", "&#37;{")


def page(title: str, body: str) -> str:
    """`title` is text, and `body` is HTML."""
    spec = importlib.util.find_spec("plotly")  # its JavaScript is all that is needed of it
    assert spec is not None
    assert spec.origin is not None
    plotly = Path(spec.origin).with_name("package_data").joinpath("plotly.min.js")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{html.escape(title)}</title>'
        f"<style>{_STYLE}</style></head>\n<body>\n{body}\n"
        f"<script>{plotly.read_text(encoding='utf-8')}</script>\n<script>{_DRAW}</script>"
        "</body></html>\n"
    )
