"""An auditor's answers as text, files and pages. Commands and web pages both call these."""

from station.audit._certificate import Certificate, read_certificate
from station.audit._export import csv_lines, json_lines
from station.audit._figure import figures
from station.audit._query import find_result, parse_filter, parse_heads
from station.audit._text import facts, result_row, text_plot
from station.audit._tightening import Tightening, read_tightening
from station.audit._words import describe_verification
from station.audit.pages import certificate_page, curve_svgs, result_page, write_page

__all__ = [
    "Certificate",
    "Tightening",
    "certificate_page",
    "csv_lines",
    "curve_svgs",
    "describe_verification",
    "facts",
    "figures",
    "find_result",
    "json_lines",
    "parse_filter",
    "parse_heads",
    "read_certificate",
    "read_tightening",
    "result_page",
    "result_row",
    "text_plot",
    "write_page",
]
