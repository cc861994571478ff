"""Writes a run's tables to files."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orbswarm.analysis.tables import Table, Tables
from orbswarm.protocols.errors import InputError
from orbswarm.protocols.recording import Recording

_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")


def export_csv(recording: Recording, folder: Path) -> list[Path]:
    """Writes one file for each table, and returns their paths. It overwrites nothing."""
    files = {folder / f"{table.name}.csv": table for table in Tables(recording)}
    for path in files:
        if path.exists():
            raise InputError(f"{path}: exists already; name another folder with --out")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, table in files.items():
            _write_csv(table, path)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: cannot write: {error.strerror}") from None
    return list(files)


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    return f"'{text}" if text.startswith(_FORMULA_SIGNS) else text


def _write_csv(table: Table, path: Path) -> None:
    with path.open("x", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(table.columns)
        for batch in table.batches():
            writer.writerows(zip(*map(_cells, batch), strict=True))


def _cells(column: NDArray[Any]) -> Iterable[Any]:
    if column.dtype == object:
        return map(spreadsheet_text, column)
    missing = np.isnan(column)
    return (np.where(missing, "", column.astype(object)) if missing.any() else column).tolist()
