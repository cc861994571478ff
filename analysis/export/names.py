"""Names from users' files, made safe for a spreadsheet, a file system and a CCSDS message."""

import re
import unicodedata
from collections.abc import Sequence

_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")
_WINDOWS_DEVICE = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\d", re.IGNORECASE)
_LONGEST = 64


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    inert = f"'{text}" if text.startswith(_FORMULA_SIGNS) else text
    # Older Pythons do not quote a carriage return, so what follows one would start a row.
    return inert.replace("\r", "\n")


def file_stems(names: Sequence[str]) -> list[str]:
    """A file name for each, valid on any system and distinct even where case is ignored."""
    stems = [re.sub(r"[^A-Za-z0-9-]+", "_", _unaccented(name)).strip("_-") for name in names]
    return _distinct(names, [f"{s}_craft" if _WINDOWS_DEVICE.fullmatch(s) else s for s in stems])


def kvn_names(names: Sequence[str]) -> list[str]:
    """A distinct KVN value for each: ASCII in one case, with no `=` and no `[units]`."""
    values = []
    for name in names:
        words = re.findall(r"[A-Za-z0-9_+./()#&-]+", _unaccented(name))
        value = " ".join(words).lstrip("_+./- ")
        values.append(value if value.islower() else value.upper())
    return _distinct(names, values)


def _unaccented(name: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))


def _distinct(names: Sequence[str], wishes: Sequence[str]) -> list[str]:
    """Numbers the wishes that collide. A name that needed no change has the first claim."""
    wishes = [wish[:_LONGEST].rstrip() or "craft" for wish in wishes]
    granted: dict[str, int] = {}
    for index in sorted(range(len(names)), key=lambda index: wishes[index] != names[index]):
        granted.setdefault(_folded(wishes[index]), index)
    numbers: dict[str, int] = {}
    distinct = []
    for index, wish in enumerate(wishes):
        name, key = wish, _folded(wish)
        while granted.setdefault(_folded(name), index) != index:
            numbers[key] = numbers.get(key, 1) + 1
            name = f"{wish}-{numbers[key]}"
        distinct.append(name)
    return distinct


def _folded(name: str) -> str:
    """KVN takes any run of blanks and underscores for one blank (CCSDS 504.0-B-2, 6.8.8)."""
    return " ".join(name.lower().replace("_", " ").split())
