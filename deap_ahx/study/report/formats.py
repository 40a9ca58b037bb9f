"""A report's tables as terminal text, Markdown and LaTeX. In each, a user's label stays plain text."""

import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from deap_ahx.study.report.grids import Entry, Grid


class Picture(NamedTuple):
    title: str
    caption: str
    png: bytes


class Chapter(NamedTuple):
    title: str
    summaries: list[Grid]
    tables: list[Grid]
    pictures: list[Picture]


def as_text(chapters: Sequence[Chapter]) -> str:
    """Summaries come last, where they stay on the screen."""
    grids = [(chapter.title, grid) for chapter in chapters for grid in chapter.tables]
    grids += [(chapter.title, grid) for chapter in chapters for grid in chapter.summaries]
    blocks, current = [], None
    for title, grid in grids:
        if title != current:
            blocks.append(f"{title}\n{'=' * len(title)}")
            current = title
        blocks.append(_text_grid(grid))
    return "\n\n".join(blocks)


def _text_grid(grid: Grid) -> str:
    def lines_of(rows: list[list[Entry]]) -> list[list[str]]:
        lines = [[getattr(entry, part) for entry in row] for row in rows for part in ("text", "below")]
        return [line for line in lines if any(line)]

    parts = [part for part in ([grid.header], lines_of(grid.rows), lines_of(grid.footer)) if part]
    widths = [max(len(line[i]) for part in parts for line in part) for i in range(len(grid.header))]
    rule = "\n" + "  ".join("-" * width for width in widths) + "\n"
    body = rule.join("\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in part) for part in parts)
    return "\n".join(filter(None, [grid.title, body, textwrap.fill(grid.note, 110)]))


def _markdown(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_|\[\]#$~])", r"\\\1", text)


def as_markdown(chapters: Sequence[Chapter]) -> str:
    def cell(entry: Entry) -> str:
        text = f"**{_markdown(entry.text)}**" if entry.place == 1 else _markdown(entry.text)
        return f"{text}<br>{_markdown(entry.below)}" if entry.below else text

    blocks = []
    for chapter in chapters:
        blocks.append(f"# {_markdown(chapter.title)}")
        for grid in chapter.summaries + chapter.tables:
            rows = [[*map(_markdown, grid.header)], ["---"] * len(grid.header)]
            rows += [[*map(cell, row)] for row in grid.rows + grid.footer]
            table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
            blocks += [f"## {_markdown(grid.title)}", table, _markdown(grid.note)]
    return "\n\n".join(filter(None, blocks)) + "\n"


_LATEX = {
    **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
    **{symbol: f"{{{symbol}}}" for symbol in "[]*-"},  # no optional argument after \\, and no dash ligature
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"$\sim$",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage{lmodern,booktabs,longtable,colortbl}
\usepackage[a4paper,margin=14mm,includefoot%s]{geometry}
\setlength{\parindent}{0pt}
\setlength{\tabcolsep}{4pt}
\setlength{\LTcapwidth}{\textwidth}
\newcommand{\best}{\cellcolor[gray]{0.78}}
\newcommand{\second}{\cellcolor[gray]{0.92}}
\begin{document}
"""


def _latex(text: str) -> str:
    """pdfLaTeX stops at a character outside its fonts, so those are spelled out."""

    def spell(symbol: str) -> str:
        if " " <= symbol <= "~" or "\xc0" <= symbol <= "\xff":
            return _LATEX.get(symbol, symbol)
        return f"({unicodedata.name(symbol, '?').lower().removeprefix('greek small letter ')})"

    return "".join(map(spell, text)).replace("e{-}", "e-")


def as_latex(chapters: Sequence[Chapter]) -> str:
    """A whole document. Each table is a `longtable` that can be copied out."""
    grids = [grid for chapter in chapters for grid in chapter.tables]
    parts = [_PREAMBLE % (",landscape" if any(len(grid.header) > 5 for grid in grids) else "")]
    for chapter in chapters:
        parts.append(f"\\section*{{{_latex(chapter.title)}}}")
        parts += map(_latex_grid, chapter.summaries + chapter.tables)
    return "\n".join([*parts, "\\end{document}\n"])


def _latex_grid(grid: Grid) -> str:
    def line(row: list[Entry], show: Callable[[Entry], str], end: str) -> str:
        return " & ".join(("", r"\best ", r"\second ")[entry.place] + show(entry) for entry in row) + end

    def lines(rows: list[list[Entry]]) -> list[str]:
        result = []
        for row in rows:
            doubled = any(entry.below for entry in row)
            result.append(line(row, lambda entry: _latex(entry.text), r" \\*" if doubled else r" \\"))
            if doubled:
                result.append(line(row, lambda entry: f"{{\\scriptsize\\itshape {_latex(entry.below)}}}", r" \\"))
        return result

    wordy = any(len(row[-1].text) > 60 for row in grid.rows)
    layout = "l" * (len(grid.header) - 1) + ("p{9cm}" if wordy else "l")
    head = ["\\toprule", " & ".join(map(_latex, grid.header)) + r" \\", "\\midrule"]
    return "\n".join(
        [
            f"{{\\footnotesize\\begin{{longtable}}{{{layout}}}",
            f"\\caption*{{\\textbf{{{_latex(grid.title)}.}} {_latex(grid.note)}}}\\\\",
            *head,
            "\\endfirsthead",
            *head,
            "\\endhead",
            *lines(grid.rows),
            *(["\\midrule", *lines(grid.footer)] if grid.footer else []),
            "\\bottomrule",
            "\\end{longtable}}\n",
        ]
    )
