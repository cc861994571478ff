"""The faults of a run, under the numbers that mark them in the pictures."""

from typing import Any

from orbswarm.analysis.report.drawing import MOST_FAULTS
from orbswarm.analysis.report.events import FaultSpan
from orbswarm.analysis.report.markup import Section, folded, paragraph, table
from orbswarm.analysis.report.quantities import seconds

_MOST_NAMES = 8


def faults(spans: list[FaultSpan]) -> Section | None:
    if not spans:
        return None
    rows = [
        (
            str(number),
            span.keys["kind"],
            seconds(span.start_s),
            "the end" if span.end_s is None else seconds(span.end_s),
            _listed(span.keys.get("craft", "all")),
            "; ".join(
                f"{key} = {_listed(value)}"
                for key, value in span.keys.items()
                if key not in ("kind", "at_s", "craft")
            ),
        )
        for number, span in enumerate(spans, 1)
    ]
    few = len(spans) <= MOST_FAULTS
    words = paragraph(
        "Every picture against time marks these in red: a line and the fault's number where it",
        "takes hold, and shading until it lets go. One that lasts to the end has only its line.",
        "" if few else "There are so many that those close in time are marked as one.",
    )
    headings = "Number", "Fault", "From", "Until", "Craft", "Settings"
    listing = table(headings, rows, "words")
    return Section("Faults", [words, listing if few else folded(f"{len(rows):,} faults", listing)])


def _listed(value: Any) -> str:
    if not isinstance(value, list | tuple):
        return str(value)
    more = f" and {len(value) - _MOST_NAMES} more" if value[_MOST_NAMES:] else ""
    return ", ".join(map(str, value[:_MOST_NAMES])) + more
