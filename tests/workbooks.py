"""Workbooks for the tests, and a stand-in for a spreadsheet program that calculates their formulas."""

import re
import zipfile
from pathlib import Path

import openpyxl

LAB = """
from deap_ahx import Choice, Problem, Real
variables = {"temp": Real(60, 120, step=1), "metal": Choice(["Pd", "Ni", "=Cu"])}
problem = Problem.named(None, variables, minimize="cost", maximize="gloss")
"""
HEADER = ["temp", "metal", "cost", "gloss"]
RUNS = [[70, "Pd", 9.5, 41], [90, "Ni", 7, 38], [100, "Pd", 12, 50]]
SHEET = "xl/worksheets/sheet1.xml"


def book_of(*rows):
    book = openpyxl.Workbook()
    book.active.title = "Runs"
    for row in rows:
        book.active.append(row)
    return book, book.active


def parts_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_parts(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def edit(path, part, pattern, replacement):
    parts = parts_of(path)
    text, count = re.subn(pattern, replacement, parts[part].decode())
    assert count
    write_parts(path, parts | {part: text.encode()})


def store_values(path, values):
    """As a spreadsheet program does when it saves: each formula gets the value under its address, or else 0."""
    pattern = r'(<c r="(\w+)"[^>]*><f[^>]*>[^<]*</f>)(<v ?/>|<v>[^<]*</v>)?'
    edit(path, SHEET, pattern, lambda match: f"{match[1]}<v>{values.get(match[2], 0)}</v>")
    edit(path, "xl/workbook.xml", r"<calcPr[^>]*>", "<calcPr/>")


def values_of(path, reference):
    sheet = openpyxl.load_workbook(Path(path))["Runs"]
    return [cell.value for row in sheet[reference] for cell in row]
