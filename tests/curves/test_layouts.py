"""One curve, laid out as different programs write it."""

import pytest

from station.curves import Curve
from station.errors import InputError

HEADER = "time_s,angle_deg,torque_nm\n"
ROWS = "0,-10.5,0.5\n0.5,1000.25,10\n1,1200,55.25\n"
PLAIN = HEADER + ROWS
CURVE = Curve((0, 0.5, 1), (-10.5, 1000.25, 1200), (0.5, 10, 55.25))
SEMICOLONS = PLAIN.replace(",", ";")
GERMAN = SEMICOLONS.replace(".", ",")
SPACED = ROWS.replace(",", "   ")

LAYOUTS = {
    "plain": PLAIN,
    "no final line end": PLAIN.rstrip(),
    "semicolons": SEMICOLONS,
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": PLAIN.replace(",", " "),
    "padded": PLAIN.replace(",", " , "),
    "numpy": f"# time_s angle_deg torque_nm\n{SPACED}",
    "spaces within headings": f"Time (s) Angle (deg) Torque (N m)\n{SPACED}",
    "aligned": f"Time in s   Angle 1 [°]   Torque N m\n{SPACED}",
    "decimal comma": GERMAN,
    "decimal comma and spaces": GERMAN.replace(";", " "),
    "decimal comma in quotes": HEADER + '0,"-10,5","0,5"\n"0,5","1000,25",10\n1,1200,"55,25"\n',
    "thousands comma": PLAIN.replace("1000.25", '"1,000.25"').replace("1200", '"1,200"'),
    "thousands point": GERMAN.replace("1000", "1.000").replace("1200", "1.200"),
    "thousands space": GERMAN.replace("1000", "1\u202f000").replace("1200", "1 200"),
    "thousands apostrophe": SEMICOLONS.replace("1000", "1'000"),
    "exponents and signs": PLAIN.replace("0.5", "+5E-0001").replace("-1+5E-0001", "−10.5"),
    "negatives in brackets": PLAIN.replace("-10.5", "(10.5)"),
    "trailing minus": GERMAN.replace("-10,5", "10,5-"),
    "units in cells": "Zeit;Winkel;Moment\n0 ms;-10,5°;50 Ncm\n500 ms;1000,25°;1000 Ncm\n"
    "1000 ms;1200°;5525 Ncm\n",
    "each line in one cell": "".join(f'"{line}"\n' for line in PLAIN.split()),
    "padded names": f"part,{HEADER}" + "".join(f"A\0\0,{row}\n" for row in ROWS.split()),
    "blank rows": PLAIN.replace("\n", "\n\n,,\n  \n"),
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "separator line": f"sep=;\n{SEMICOLONS}",
    "preamble": f'Rig 4, bay 2\n"12 mm bolt\nRate,1000,Gain,2\n\n{PLAIN}',
    "side table": f"Point,Time,Angle,Torque\nYield,0.7,1100,40\n\n{PLAIN}",
    "group row": f"Clock,Spindle,Spindle\n{PLAIN}",
    "unit row": f"Time,Angle,Torque\ns,°,N·m\n{ROWS}",
    "wrapped headings": f'"Time\n(s)","Angle\n(deg)","Torque\n(Nm)"\n{ROWS}',
    "row numbers": f",{HEADER}" + "".join(f"7,{row}\n" for row in ROWS.split()),
    "text column": f"part,{HEADER}" + "".join(f"A-1,{row}\n" for row in ROWS.split()),
    "ditto marks": PLAIN.replace("0.5\n", '0.5,"\n').replace("10\n", '10,"\n'),
    "utf-16": PLAIN.encode("utf-16"),
    "windows": f"Zeit [s];Winkel [°];Moment [N·m]\r\n{ROWS.replace(',', ';')}".encode("cp1252"),
}


def samples(curve):
    return curve.time_s, curve.angle_deg, curve.torque_nm


@pytest.mark.parametrize("layout", LAYOUTS)
def test_reads_the_same_curve_without_remark(read, layout):
    assert read(LAYOUTS[layout]) == CURVE


@pytest.mark.parametrize(
    "footer", ["End of data", "Max,1200,55.25\nMean,730,22", "Peak,Angle\n55.25,1200"]
)
def test_leaves_out_a_footer_and_says_so(read, footer):
    curve = read(PLAIN + footer)
    assert samples(curve) == samples(CURVE)
    assert curve.notes == ("left out what follows the samples, from line 5.",)


@pytest.mark.parametrize("cut", ["1", "1.5,13", "1.5,1300,", "1.5,1300,-", "1.5,1300,6e-"])
def test_leaves_out_a_truncated_last_line(read, cut):
    curve = read(PLAIN + cut)
    assert samples(curve) == samples(CURVE)
    assert "line 5" in curve.notes[0]


@pytest.mark.parametrize(
    "row",
    [
        *(f"0.2,5,{cell}" for cell in ["", "NaN", "-inf", "1e999", "9.9e37", "n/a", "#DIV/0!"]),
        "0.2,,",
        "0.2,5",
        "# step 2",
    ],
)
def test_leaves_out_a_sample_that_lacks_a_value(read, row):
    curve = read(PLAIN.replace("0.5,1000", f"{row}\n0.5,1000"))
    assert samples(curve) == samples(CURVE)
    assert curve.notes == ("left out 1 of 4 samples that lack a value, the first at line 3.",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (HEADER, "no samples found"),
        (HEADER + "0,1,2\n", "fewer than two complete samples"),
        (HEADER + "0,1,\n1,2,\n", "the torque has no usable values"),
        (PLAIN.replace(",10\n", ",ca. 10\n"), r"line 3, column 3 \('torque_nm'\): 'ca. 10' is not"),
        (PLAIN.replace(",10\n", ",10 Ncm\n"), "a unit belongs in the heading"),
        (PLAIN.replace(",0.5\n", ",0.5 Ncm\n"), "states two different units"),
        ("Angle,Torque\n1,2 Ncm\n2,3 Nm\n", "line 3.*'3 Nm' is not a number"),
        (PLAIN.replace("1000.25", "10\0\0\0.25"), "line 3.*is not a number"),
        ("t,angle,torque\n1.7e12,1,2\n1.8e12,2,3\n", "beyond 1e.12 s.*--time-column none"),
        (SEMICOLONS.replace("55.25", "55,25"), "line 4.*not a number with a decimal point"),
        (GERMAN.replace(";", ","), "line 2: 5 cells, but the table has 3 columns"),
        (f"Time s Angle deg Torque Nm\n{SPACED}", "line 1: more headings than columns"),
        (PLAIN + PLAIN, "tables of samples begin at line 2 and at line 6"),
        (PLAIN + ROWS, "line 5: time runs back to its start"),
        ("\n" * 1_000_001 + PLAIN, "limit of 1,000,000 lines"),
        ("1," * 10_001, "line 1: longer than the limit of 20,000 characters"),
    ],
    ids=lambda value: value[:30],
)
def test_refuses_with_the_file_the_place_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"curve\.txt: .*{message}"):
        read(content)


def test_asks_when_a_mark_may_be_decimal_or_thousands(read):
    text = "angle_deg;torque_nm\n10;1,250\n20;2,500\n"
    with pytest.raises(InputError, match=r"line 2: the mark in '1,250' .* --decimal"):
        read(text)
    assert read(text, decimal=",").torque_nm == (1.25, 2.5)
    assert read(text, decimal=".").torque_nm == (1250, 2500)


def test_a_point_is_decimal_where_commas_separate(read):
    assert read("angle_deg,torque_nm\n10,1.250\n20,2.500\n").torque_nm == (1.25, 2.5)


def test_remarks_on_a_clock_that_jitters(read):
    assert read(PLAIN + "0.9,1201,56\n").notes == (
        "time runs backwards at line 5; kept the file's order.",
    )


def test_remarks_on_a_wrapped_angle_and_keeps_its_direction(read):
    curve = read("angle_deg,torque_nm\n340,1\n350,2\n0,3\n10,4\n")
    assert curve.angle_sign == 1
    assert "the angle jumps back at line 4" in curve.notes[0]
