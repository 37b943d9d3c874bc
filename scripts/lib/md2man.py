# SPDX-License-Identifier: LGPL-3.0-or-later
"""Turn a page of docs/ into a manual page of section 8.

It knows headings, paragraphs, lists, pipe tables and fenced code. A table
becomes a list, a row an entry, since wide cells do not fit a terminal.
"""

import argparse
import re
from pathlib import Path

ITEM = re.compile(r"\s*([-*]|\d+\.) +(.*)")


def literal(text):
    """Text that roff prints as it is, and that can be pasted from the page."""
    escapes = {"\\": r"\e", "-": r"\-", "'": r"\(aq", '"': r"\(dq",
               "`": r"\(ga", "^": r"\(ha", "~": r"\(ti"}
    return "".join(escapes.get(c, c if c.isascii() else f"\\[u{ord(c):04X}]")
                   for c in text)


def inline(text):
    text = re.sub(r"\[([^]]+)\]\([^)]+\)", r"\1", text)
    pieces = re.split(r"(`[^`]+`|\*\*[^*]+\*\*)", text)
    return r"\&" + "".join(
        rf"\fB{literal(piece.strip(piece[0]))}\fR" if index % 2
        else literal(piece) for index, piece in enumerate(pieces))


def cells(line):
    return [cell.strip().replace(r"\|", "|")
            for cell in re.split(r"(?<!\\)\|", line.strip())[1:-1]]


def table(lines):
    titles = cells(lines[0])[1:]
    for line in lines[2:]:
        tag, *rest = cells(line)
        yield from (".TP", inline(tag))
        for title, cell in zip(titles, rest):
            if cell:
                yield inline(f"{title}: {cell}" if len(titles) > 1 else cell)
                yield ".br"


def prose(lines):
    if not ITEM.match(lines[0]):
        yield ".PP"
    # A line at a time would cut code spans and links in two.
    for part in re.split(r"\n(?=\s*(?:[-*]|\d+\.) )", "\n".join(lines)):
        part = " ".join(part.split())
        if item := ITEM.match(part):
            yield r".IP \(bu 2" if item[1] in "-*" else f".IP {item[1]} 4"
            part = item[2]
        yield inline(part)


def blocks(text):
    pattern = r"^```.*?^```$|^#[^\n]*|(?:^(?!#|```)[^\n]+\n?)+"
    return [block.splitlines()
            for block in re.findall(pattern, text, re.M | re.S)]


def convert(text):
    for lines in blocks(text):
        marks, _, title = lines[0].partition(" ")
        if marks.startswith("```"):
            yield from (".PP", ".RS 2", ".nf")
            yield from (r"\&" + literal(line.expandtabs())
                        for line in lines[1:-1])
            yield from (".fi", ".RE")
        elif marks == "#":
            yield ".SH DESCRIPTION"
        elif marks == "##":
            yield f".SH {inline(title.upper())}"
        elif marks.startswith("###"):
            yield f".SS {inline(title)}"
        elif marks.startswith("|"):
            yield from table(lines)
        else:
            yield from prose(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", type=Path)
    parser.add_argument("output", type=Path, help="NAME.8")
    parser.add_argument("summary")
    parser.add_argument("version")
    args = parser.parse_args()

    name = args.output.stem
    lines = [f'.TH {name.upper()} 8 "" "{args.version}" NFS-Ganesha',
             ".nh", ".ad l", ".SH NAME", rf"{name} \- {args.summary}",
             *convert(args.source.read_text(encoding="utf-8"))]
    args.output.write_text("\n".join(lines) + "\n", encoding="ascii")


if __name__ == "__main__":
    main()
