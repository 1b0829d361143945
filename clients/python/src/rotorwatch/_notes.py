"""Telling the user what was guessed or left out."""

import logging
from collections.abc import Iterable

logger = logging.getLogger("rotorwatch")
_LISTED_NAMES = 10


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
    """The first few names in quotes, and how many more there are."""
    quoted = [repr(name) for name in names]
    text = ", ".join(quoted[:_LISTED_NAMES])
    if len(quoted) > _LISTED_NAMES:
        return f"{text} and {len(quoted) - _LISTED_NAMES:,} more"
    return text


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
