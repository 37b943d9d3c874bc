# SPDX-License-Identifier: LGPL-3.0-or-later
"""Finds what AddressSanitizer and UBSan hold against a server."""

import functools
import re
from pathlib import Path

SOURCES = Path(__file__).resolve().parents[2] / "src"

# Ganesha leaks at every exit, so leaks are judged here, by their stacks.
# Stacks for use after return would pass for the server's own memory.
ENVIRONMENT = {
    "ASAN_OPTIONS": "detect_leaks=1:malloc_context_size=12:"
                    "detect_odr_violation=0:quarantine_size_mb=64:"
                    "verify_asan_link_order=0:detect_stack_use_after_return=0",
    "LSAN_OPTIONS": "exitcode=0",
    "UBSAN_OPTIONS": "print_stacktrace=1",
}


@functools.cache
def _our_frame():
    names = sorted(str(p.relative_to(SOURCES.parent))
                   for p in SOURCES.rglob("*.c"))
    return re.compile("|".join(map(re.escape, names)) or r"(?!)")


def leaks(output):
    """Every leak in the output, each with its stack."""
    return re.findall(r"^(?:Direct|Indirect) leak of .*?\n\n", output,
                      re.M | re.S)


def reports(output):
    """Errors anywhere, and leaks with one of our files on the stack."""
    errors = re.findall(
        r"^.*(?:ERROR: AddressSanitizer|runtime error:|ThreadSanitizer:)"
        r".*\n(?:.+\n){0,30}", output, re.M)
    return errors + [leak for leak in leaks(output)
                     if _our_frame().search(leak)]
