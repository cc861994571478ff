"""What the run was, and how to repeat it."""

import tomllib
from typing import Any

from orbswarm.analysis.report.markup import Section, folded, paragraph, tag
from orbswarm.analysis.report.quantities import (
    angle,
    duration,
    seconds,
)
from orbswarm.analysis.review import Review
from orbswarm.analysis.summary import Summary

_LONGEST_SCENARIO = 100_000


def heading(title: str, review: Review, summary: Summary) -> str:
    scenario = _scenario(review)
    parts = [
        tag("h1", title),
        paragraph(scenario.get("description", ""), style="lead"),
        paragraph(
            f"Run {summary.status}: {len(review.history.names):,} craft,",
            f"{seconds(summary.simulated_s)} simulated, seed {scenario.get('seed')}.",
            *_other_scores(summary),
        ),
    ]
    if summary.status != "complete":
        ending = (
            "It flew on" if summary.status == "degraded" else "The figures cover what was flown"
        )
        reason = summary.reason.rstrip(".") or "no reason was recorded"
        parts.append(paragraph(f"Run {summary.status}: {reason}. {ending}.", style="alert"))
    return "\n".join(parts)


def repeating(review: Review, summary: Summary) -> Section:
    words = paragraph(
        "The run's folder holds its scenario with every key spelled out. In that folder, run this,",
        "with any --agent options that the run had:",
    )
    parts = [words, tag("pre", "orbswarm run scenario.toml")]
    if summary.status in ("complete", "degraded"):
        parts += [paragraph("A faithful repeat has the same digest:"), tag("pre", summary.digest)]
    if len(scenario := review.recording.header.scenario) <= _LONGEST_SCENARIO:
        parts.append(folded("The scenario, as the run began", tag("pre", scenario)))
    return Section("Repeat this run", parts)


def _scenario(review: Review) -> dict[str, Any]:
    try:
        return tomllib.loads(review.recording.header.scenario)
    except tomllib.TOMLDecodeError:
        return {}


def _other_scores(summary: Summary) -> list[str]:
    found = []
    if (attitude := summary.attitude) and attitude.pointing_rms_deg is not None:
        known_deg = attitude.knowledge_rms_deg
        known = "" if known_deg is None else f", and known within {angle(known_deg)}"
        found.append(f"Attitude is held within {angle(attitude.pointing_rms_deg)} RMS{known}.")
    if summary.clock_rms_s is not None:
        found.append(f"Clocks agree within {duration(summary.clock_rms_s)} RMS.")
    return found
