"""The report's HTML. Plain strings are text, and are escaped here."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from orbswarm.analysis.palette import colour_of

STYLE = """<style>
h1 { font-size: 1.7em; margin: 0; }
h1, p, td { overflow-wrap: anywhere; }
h2 { margin: 1.8em 0 .3em; padding-top: .7em; border-top: 1px solid #d9dee7; }
h3 { margin: 1.5em 0 0; font-size: 1.05em; }
p { margin: .3em 0 .7em; color: #465063; }
p.lead { font-size: 1.12em; color: #1c2330; }
p.alert { padding: .6em 1em; border-left: 4px solid #b3261e; background: #fcefee; color: #1c2330;
          white-space: pre-wrap; }
nav { display: flex; flex-wrap: wrap; gap: 0 1.4em; }
a, summary { color: #33507e; cursor: pointer; }
table { width: 100%; margin: .8em 0; }
th { font-size: .9em; color: #465063; vertical-align: bottom; }
td + td { white-space: nowrap; }
table.words th, table.words td { text-align: left; white-space: normal; }
.swatch { display: inline-block; width: .8em; height: .8em; margin-right: .5em; }
pre { padding: .7em 1em; background: #f4f6f9; overflow-x: auto; }
.pairs { display: grid; grid-template-columns: repeat(2, minmax(0, 1fr)); gap: 0 2em; }
select { font: inherit; max-width: 100%; }
</style>"""

_MOST_ROWS = 64


class Html(str):
    """Markup, as opposed to text."""


@dataclass(frozen=True)
class Section:
    title: str
    parts: list[str]
    """Each is HTML."""

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")

    def __str__(self) -> str:
        body = "\n".join(self.parts)
        return f'<section id="{self.anchor}"><h2>{self.title}</h2>\n{body}</section>'


def contents(sections: list[Section]) -> str:
    return "<nav>" + "".join(f'<a href="#{s.anchor}">{s.title}</a>' for s in sections) + "</nav>"


def tag(name: str, text: str) -> str:
    return f"<{name}>{text if isinstance(text, Html) else escape(text)}</{name}>"


def paragraph(*sentences: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(" ".join(filter(None, sentences)))}</p>'


def caption(title: str, *sentences: str) -> str:
    return tag("h3", title) + paragraph(*sentences)


def folded(label: str, body: str) -> str:
    return f"<details>{tag('summary', label)}{body}</details>"


def estimator_label(name: str) -> Html:
    return Html(f'<span class="swatch" style="background:{colour_of(name)}"></span>{escape(name)}')


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], style: str = "") -> str:
    """A long one is cut, and says so."""
    lines = ["".join(tag("th", heading) for heading in headings)]
    lines += ["".join(tag("td", cell) for cell in row) for row in rows[:_MOST_ROWS]]
    cut = f"These are the first {_MOST_ROWS} of {len(rows):,} rows."
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<table class="{style}">{body}</table>' + (paragraph(cut) if rows[_MOST_ROWS:] else "")
