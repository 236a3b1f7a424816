"""Prints JSON and messages. It does without Rich, which `cdnlab list` has no time to import."""

import json
import logging
import sys

from cdnlab.report.text import plain


def show_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


class Messages(logging.Handler):
    """Prints each of the core's messages once, on standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._shown: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = ("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()
        if text not in self._shown:
            self._shown.add(text)
            print(plain(text), file=sys.stderr)
