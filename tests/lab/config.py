# SPDX-License-Identifier: LGPL-3.0-or-later
"""Ganesha's configuration file, from dictionaries.

A dictionary is a block, a list of dictionaries repeats the block, another
list is comma-separated, and None leaves the option out.  Strings go in as
they are, except that paths are quoted.
"""


def _value(value):
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, (list, tuple)):
        return ", ".join(map(_value, value))
    text = str(value)
    return f'"{text}"' if text.startswith("/") else text


def render(options, indent=""):
    text = ""
    for name, value in options.items():
        items = value if isinstance(value, list) else [value]
        if all(isinstance(item, dict) for item in items):
            for block in items:
                body = render(block, indent + "\t")
                text += f"{indent}{name} {{\n{body}{indent}}}\n"
        elif value is not None:
            text += f"{indent}{name} = {_value(value)};\n"
    return text


def merge(base, changes):
    """A copy of base with the changes laid over it, block by block."""
    merged = dict(base)
    for name, value in changes.items():
        old = merged.get(name)
        nested = isinstance(old, dict) and isinstance(value, dict)
        merged[name] = merge(old, value) if nested else value
    return merged
