# SPDX-License-Identifier: GPL-3.0-or-later
"""Markdown, printed as it is measured and kept for the report file."""

from __future__ import annotations

from timing import Contender


class Report:
    def __init__(self) -> None:
        self.lines: list[str] = []

    def say(self, text: str = "") -> None:
        self.lines.append(text)
        print(text, flush=True)

    def section(self, title: str, *columns: str) -> None:
        """A heading, and the head of its table."""
        self.say(f"\n## {title}\n")
        self.row(*columns)
        self.say("|---" * len(columns) + "|")

    def row(self, *cells: object) -> None:
        self.say("| " + " | ".join(map(str, cells)) + " |")


def figure(value: float) -> str:
    """Three significant digits, with no exponent."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def describe(microseconds: float, contender: Contender) -> str:
    """A time with its symbol error rate, and the share of vectors escalated."""
    notes = []
    if contender.error_rate is not None:
        notes.append(f"{contender.error_rate:.1e}")
    if contender.escalated is not None:
        notes.append(f"{contender.escalated:.1%} esc.")
    return f"{figure(microseconds)} µs" + (f" ({', '.join(notes)})" if notes else "")
