"""A small network, and files saved the ways that people save them."""

import io

import openpyxl

from pipefront.networks.files.inp import Inp
from pipefront.networks.water.network import read_network

TOWN = """\
[TITLE]
A town

[JUNCTIONS]
;id  elevation  demand
 J1  10  5    ; by the school
 J2  12  7.5

[RESERVOIRS]
 R  60

[PIPES]
 P1  R   J1  800  300  130
 P2  J1  J2  450  200  130  0  Open  ; laid in 1962
 P3  R   J2  900  150  130

[OPTIONS]
 Units  LPS

[END]
"""


def network(content=TOWN):
    data = content.encode() if isinstance(content, str) else content
    return read_network(Inp.read(data, "town.inp"))


def with_section(text):
    return TOWN.replace("[END]", f"{text}\n[END]")


def workbook(**sheets):
    """A cell is its value, or its value and number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for line, row in enumerate(rows, 1):
            for place, given in enumerate(row, 1):
                value, shape = given if isinstance(given, tuple) else (given, "General")
                sheet.cell(line, place, value).number_format = shape
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
