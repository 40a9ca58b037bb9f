"""Why an evaluation failed, as one line of plain text, and which such reasons are the same."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

_LONGEST_MESSAGE = 500  # characters of the error itself
_LAST_LINES = 12  # of each stream that was captured from a program
_LONGEST_OUTPUT = 700  # characters of those
_DEEPEST_CAUSE = 5
_BETWEEN_LINES = " | "
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
# V1/V2 and lift/drag are no paths.
_PATH = re.compile(r"(?<!\S)(?!(?:\w{1,3}/\w{1,3}|[A-Za-z]+/[A-Za-z]+)\W?(?!\S))\S*[/\\]\S*|\btmp\w+")
_LINE_BREAK = re.compile(re.escape(_BETWEEN_LINES) + r"| \[std(?:out|err): ")  # as `reason_of` writes one
_IDENTIFIER = re.compile(r"\b0x[0-9a-f]+|\b(?=[a-f]*\d)[0-9a-f]{8,}(-[0-9a-f]{4,})*\b", re.IGNORECASE)
_NUMBER = re.compile(r"(?<!\w)\d[\d.]*([eE][-+]?\d+)?")
_WORD = re.compile(r"\b[^\W\d_]{1,2}\d{1,3}\b|[^\W\d_]+")  # f2 and R12 are names, but job17 is a job


class Group(NamedTuple):
    reason: str  # the first of them
    size: int
    varies: bool  # whether the others differ from it


def reason_of(error: BaseException) -> str:
    message = _plain(f"{type(error).__name__}: {error}").removesuffix(":")
    return abridged(message, _LONGEST_MESSAGE) + "".join(f" [{end}]" for end in captured_output(error))


def captured_output(error: BaseException) -> list[str]:
    """The ends of what a program printed, if this error or its cause holds that, as those of `subprocess` do."""
    cause: BaseException | None = error
    for _ in range(_DEEPEST_CAUSE):
        ends = {name: _end_of(getattr(cause, name, None)) for name in ("stdout", "stderr")}
        if cause is None or any(ends.values()):
            break
        cause = cause.__cause__ or cause.__context__
    return [f"{name}: {end}" for name, end in ends.items() if end]


def grouped(reasons: Iterable[str]) -> list[Group]:
    """Reasons that differ only in paths or numbers form one group. The largest comes first."""
    groups: dict[frozenset[str], Group] = {}
    for reason, count in Counter(reasons).items():
        lines = frozenset(map(_words, _LINE_BREAK.split(reason)))  # a log may repeat a line any number of times
        first, size, _ = groups.get(lines, (reason, 0, False))
        groups[lines] = Group(first, size + count, varies=size > 0)
    return sorted(groups.values(), key=lambda group: -group.size)


def _words(line: str) -> str:
    for varying in _PATH, _IDENTIFIER, _NUMBER:
        line = varying.sub(" ", line)
    return " ".join(_WORD.findall(line))


def without_repeats(reason: str) -> str:
    """Of the lines of a log that differ only in paths or numbers, the last stands for all."""
    lines = reason.split(_BETWEEN_LINES)
    last_places = {_words(line): place for place, line in enumerate(lines)}
    return _BETWEEN_LINES.join(lines[place] for place in sorted(last_places.values()))


def abridged(reason: str, length: int) -> str:
    """Its start names the error, and its end often has the cause."""
    if len(reason) <= length:
        return reason
    start = reason[: length // 3] + " ... "
    return start + reason[len(start) - length :]


def _end_of(output: object) -> str:
    if isinstance(output, bytes):
        output = output.decode(errors="replace")
    if not isinstance(output, str):
        return ""
    lines = [*filter(None, map(_plain, output[-100 * _LONGEST_OUTPUT :].splitlines()))][-_LAST_LINES:]
    while len(lines) > 2 and len(_BETWEEN_LINES.join(lines)) > _LONGEST_OUTPUT:
        del lines[0]  # since a part of a line would differ from one failure to the next
    return _BETWEEN_LINES.join(lines)[-_LONGEST_OUTPUT:]


def _plain(text: str) -> str:
    text = _COLOUR.sub("", text).encode(errors="backslashreplace").decode()
    return " ".join("".join(each if each.isprintable() else " " for each in text).split())
