"""Two-line element sets, with or without a line for the name.

The sgp4 library's own fast parser checks nothing, so the columns are read here.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from orbswarm.emulator.elements.element_set import Record
from orbswarm.emulator.elements.epochs import parse_tle_epoch
from orbswarm.protocols.errors import InputError
from orbswarm.protocols.textfile import excerpt

_LINE_LENGTH = 69
_ELEMENT_LINE = re.compile(r"[12]\s+[A-Z]?[0-9]+[A-Z]?(?:\s|$)")
# Counted from 1, as the format's description counts. A shifted field keeps its checksum.
_BLANK_COLUMNS = {"1": (2, 9, 18, 33, 44, 53, 62, 64), "2": (2, 8, 17, 26, 34, 43, 52)}
_PACKED_NUMBER = re.compile(r"([ +-])([ 0-9]{5})([ +-])([0-9])")


@dataclass(frozen=True)
class _Line:
    where: str
    text: str

    @property
    def kind(self) -> str:
        return self.text[0] if _ELEMENT_LINE.match(self.text) else "name"

    def columns(self, first: int, last: int) -> str:
        return self.text[first - 1 : last]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}")


def read_tle(text: str, source: str) -> Iterator[Record]:
    """Each set in the text. Blank lines, `#` comments and titles above the first set are let by."""
    lines = _lines(text, source)
    name: _Line | None = None
    started = False
    for line in lines:
        if line.kind == "2":
            raise line.error("line 2 of an element set has no line 1 before it")
        if line.kind == "1":
            _check_layout(line)
            second = next(lines, None)
            if second is None or second.kind != "2":
                raise line.error("line 1 of an element set has no line 2 after it")
            _check_layout(second)
            yield _record(name, line, second)
            name, started = None, True
        elif name and started:
            break
        else:
            name = line
    if name:
        raise name.error(f"{excerpt(name.text)} is not followed by an element set")


def _lines(text: str, source: str) -> Iterator[_Line]:
    # Text that is copied from a web page has no-break spaces.
    for number, line in enumerate(text.replace("\u00a0", " ").split("\n"), start=1):
        content = line.strip()
        if content and not content.startswith("#"):
            yield _Line(f"{source}: line {number}", content)


def _check_layout(line: _Line) -> None:
    if len(line.text) != _LINE_LENGTH:
        hint = "; it is cut short or has lost spaces" if len(line.text) < _LINE_LENGTH else ""
        raise line.error(f"has {len(line.text)} characters, but a TLE line has 69{hint}")
    body, stated = line.text[:-1], line.text[-1]
    checksum = (sum(digit * body.count(str(digit)) for digit in range(10)) + body.count("-")) % 10
    if stated != str(checksum):
        raise line.error(f"the checksum is {stated!r}, but the line sums to {checksum}")
    for column in _BLANK_COLUMNS[line.kind]:
        if line.columns(column, column) != " ":
            raise line.error(f"column {column} must be blank; a field is out of place")


def _record(name: _Line | None, first: _Line, second: _Line) -> Record:
    number, second_number = (line.columns(3, 7).strip() for line in (first, second))
    if number.lstrip("0") != second_number.lstrip("0"):
        raise second.error(f"is for object {second_number!r}, but its line 1 is for {number!r}")
    try:
        epoch = parse_tle_epoch(first.columns(19, 32))
    except ValueError as error:
        raise first.error(f"EPOCH: {error}") from None
    orbit = {
        "INCLINATION": second.columns(9, 16),
        "RA_OF_ASC_NODE": second.columns(18, 25),
        "ECCENTRICITY": "." + second.columns(27, 33).replace(" ", "0"),
        "ARG_OF_PERICENTER": second.columns(35, 42),
        "MEAN_ANOMALY": second.columns(44, 51),
        "MEAN_MOTION": second.columns(53, 63),
    }
    values = orbit | {
        "NORAD_CAT_ID": number,
        "EPOCH": epoch.isoformat(),
        "BSTAR": _unpack_bstar(first),
        "EPHEMERIS_TYPE": first.columns(63, 63),
    }
    places = dict.fromkeys(orbit, second.where)
    if name:
        values["OBJECT_NAME"] = re.sub(r"^0(?:\s|$)", "", name.text)
        places["OBJECT_NAME"] = name.where
    return Record(first.where, values, places)


def _unpack_bstar(first: _Line) -> str:
    """The format leaves out the decimal point and the E: "-11606-4" is -0.11606E-4."""
    text = first.columns(54, 61)
    if text.isspace():
        return "0"
    packed = _PACKED_NUMBER.fullmatch(text)
    if not packed:
        raise first.error(f"BSTAR: {excerpt(text)} is not a number of the form 12345-6")
    sign, digits, exponent_sign, exponent = packed.groups()
    return f"{sign}.{digits.replace(' ', '0')}E{exponent_sign.strip()}{exponent}"
