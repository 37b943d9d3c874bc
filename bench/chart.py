# SPDX-License-Identifier: LGPL-3.0-or-later
"""The ratios as an SVG bar chart, on a logarithmic scale."""

import math
from xml.sax.saxutils import escape

WIDTH, TOP, PITCH = 900, 84, 34
LEFT, RIGHT = 390, 750
LOW, HIGH = -4, 2  # the axis, in powers of 2
INK, FAINT, GRID = "#1f2328", "#59636e", "#d8dee4"
COLOURS = {True: "#2a78b5", False: "#d9622b", None: "#9aa4ae"}


def _x(ratio):
    power = math.log2(min(max(ratio, 2 ** LOW), 2 ** HIGH))
    return LEFT + (power - LOW) / (HIGH - LOW) * (RIGHT - LEFT)


def _text(x, y, words, colour=INK, size=12, anchor="start"):
    return (f'<text x="{x:.1f}" y="{y}" fill="{colour}" font-size="{size}" '
            f'text-anchor="{anchor}">{escape(words)}</text>')


def _box(x, y, width, height, colour):
    return (f'<rect x="{x:.1f}" y="{y}" width="{width:.1f}" '
            f'height="{height}" fill="{colour}"/>')


def _legend():
    yield _text(16, 24, "Our time (or size) over the other contender's: "
                "further left is better", size=15)
    keys = {"target met": COLOURS[True], "target missed": COLOURS[False],
            "no target": COLOURS[None], "the target": INK}
    for index, (words, colour) in enumerate(keys.items()):
        x, width = 16 + 120 * index, 2 if colour == INK else 12
        yield _box(x + 12 - width, 38, width, 12, colour)
        yield _text(x + 18, 48, words, FAINT)


def _axis(bottom):
    for power in range(LOW, HIGH + 1):
        x = _x(2 ** power)
        label = str(2 ** power) if power >= 0 else f"1/{2 ** -power}"
        yield _box(x - 0.5, TOP, 1, bottom - TOP, GRID if power else FAINT)
        yield _text(x, TOP - 6, label, FAINT, anchor="middle")


def _bar(line, y):
    start, end = sorted((_x(1), _x(line.ratio)))
    yield _text(16, y + 14, line.work)
    yield _text(16, y + 27, f"{line.ours.name} beside {line.beside.name}",
                FAINT, 11)
    yield _box(start, y + 9, max(end - start, 1), 16, COLOURS[line.met])
    if line.limit:
        yield _box(_x(line.limit) - 1, y + 5, 2, 24, INK)
    yield _text(RIGHT + 16, y + 21, line.headline)


def draw(lines):
    compared = [line for line in lines if line.beside]
    bottom = TOP + PITCH * len(compared)
    parts = [_box(0, 0, WIDTH, bottom + 12, "#ffffff"), *_legend(),
             *_axis(bottom)]
    for index, line in enumerate(compared):
        parts += _bar(line, TOP + PITCH * index)
    return "\n".join([
        '<svg xmlns="http://www.w3.org/2000/svg" font-family="sans-serif" '
        f'width="{WIDTH}" height="{bottom + 12}" '
        f'viewBox="0 0 {WIDTH} {bottom + 12}">', *parts, "</svg>\n"])
