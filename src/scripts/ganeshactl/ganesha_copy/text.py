# SPDX-License-Identifier: LGPL-3.0-or-later
"""Numbers and untrusted strings, made fit for a terminal."""

import sys
import time
import unicodedata
from collections.abc import Collection, Sequence

UNITS = "BKMGTPE"


def escape(value: object) -> str:
    """Printable ASCII only, so that no client can drive the terminal."""
    return str(value).encode("unicode_escape").decode("ascii")


def path(value: str) -> str:
    """The server has escaped what is unsafe; letters of any script stay."""
    shown = "".join(c if c.isprintable() else escape(c) for c in value)
    encoding = sys.stdout.encoding
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def _columns(value: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in value)


def shorten(value: str, room: int) -> str:
    """The end of the text, within so many columns of a terminal."""
    if _columns(value) <= room:
        return value
    value = value[-room:]
    while _columns(value) > room - len("..."):
        value = value[1:]
    return f"...{value}"


def moment(seconds: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(seconds))


def size(count: int) -> str:
    """At most five characters, in powers of 1024: 512B, 1.5M, 1023G."""
    value, unit = float(count), 0
    while value >= 1023.5:
        value, unit = value / 1024, unit + 1
    digits = 1 if unit and value < 9.95 else 0
    return f"{value:.{digits}f}{UNITS[unit]}"


def rate(per_second: int) -> str:
    return f"{size(per_second)}/s"


def rate_limit(per_second: int) -> str:
    return rate(per_second) if per_second else "none"


def duration(seconds: int) -> str:
    """The two largest units: 45s, 2m05s, 3h20m, 2d04h."""
    minutes, seconds = divmod(seconds, 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days > 99:
        return ">99d"
    if days:
        return f"{days}d{hours:02}h"
    if hours:
        return f"{hours}h{minutes:02}m"
    return f"{minutes}m{seconds:02}s" if minutes else f"{seconds}s"


def align(rows: Sequence[Sequence[str]],
          right: Collection[int] = ()) -> list[str]:
    """Lay cells out in columns; those numbered in right are flush right."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    return [" ".join(cell.rjust(width) if index in right else cell.ljust(width)
                     for index, (cell, width) in enumerate(zip(row, widths))
                     ).rstrip() for row in rows]
