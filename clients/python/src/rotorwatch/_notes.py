"""Telling the user what was guessed or left out."""

import logging
from collections.abc import Iterable

logger = logging.getLogger("rotorwatch")
_MAX_LISTED_NAMES = 10


class Notes:
    """The notes of one call. Each is logged once, as soon as it is known."""

    def __init__(self) -> None:
        self.texts: list[str] = []

    def add(self, text: str) -> None:
        if text not in self.texts:
            self.texts.append(text)
            logger.warning("%s", text)

    def extend(self, texts: Iterable[str]) -> None:
        for text in texts:
            self.add(text)


def listed(names: Iterable[object]) -> str:
    """Formats the first few names in quotes, followed by the number of names that were left out."""
    quoted = [repr(name) for name in names]
    text = ", ".join(quoted[:_MAX_LISTED_NAMES])
    if len(quoted) > _MAX_LISTED_NAMES:
        return f"{text} and {len(quoted) - _MAX_LISTED_NAMES:,} more"
    return text


def counted(count: int, noun: str) -> str:
    """Formats a count with its noun, such as "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
