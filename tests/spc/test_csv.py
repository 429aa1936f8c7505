import math

import pytest

from station.errors import InputError
from station.spc import Limits, series_from_csv

LIMITS = Limits(1, 2)


@pytest.fixture
def read(tmp_path):
    def run(text, column="torque", limits=LIMITS, encoding="utf-8", **options):
        path = tmp_path / "values.csv"
        path.write_bytes(text.encode(encoding))
        return series_from_csv(path, column, limits, **options)

    return run


@pytest.mark.parametrize(
    "text",
    [
        "torque\n1.25\n1.5\n",
        "torque\r\n1,25\r\n1,5\r\n",
        "part,torque\nA,1.25\nB,1.5",
        'part,Torque (Nm)\nA,"1,25"\nB,"1,5"\n',
        "Teil;TORQUE\nA;1,250\nB;1,500\n",
        "part\ttorque\nA\t1.250\nB\t1.500\n",
        "no  torque\n1  1.25\n2  1.5\n",
        "Torque\nLSL;1\n\nno;torque;by\n;Nm;\n1;1,25;Jörg\n2;1,5;Max\n",
        "sep=;\nno;torque;;\n1;1.25;;\n;;;\n2;1.5;;\n",
        "no,torque\n1,1.25 Nm\n2,1.5 Nm\n",
        "no,torque\n1,1.25\nno,torque\n2,1.5\n",
        "no,torque\n1,1.25\n# a break\n2,1.5\nMean,1.375\nStd. dev.,0.2\nSigned: J. Doe\n",
        "part,torque\nA,1.25\nB,1.5\nAverage:,1.375\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_tables_as_people_save_them(read, text, encoding):
    [series] = read(text, encoding=encoding)
    assert series.values == [1.25, 1.5]


def test_the_column_may_be_a_number_or_go_without_saying(read):
    assert read("a,b\n1,2\n3,4\n", "2")[0].values == [2, 4]
    assert read("part,b\nA,2\nB,4\n", None)[0].values == [2, 4]


def test_an_operator_called_max_is_no_summary(read):
    assert read("by,torque\nAnn,1\nMax,2\nAnn,3\nMax,4\n")[0].values == [1, 2, 3, 4]


def test_limits_tell_thousands_from_decimals(read):
    text = "no;torque\n1;1.250\n2;1.500\n"
    assert read(text, limits=Limits(1000, 2000))[0].values == [1250, 1500]
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        read(text, limits=Limits())
    assert read(text, limits=Limits(), decimal=".")[0].values == [1.25, 1.5]


@pytest.mark.parametrize("cell", ["", "NaN", "#DIV/0!", "inf", "9.9e37"])
def test_a_missing_value_keeps_its_place_and_is_named(read, cell):
    [series] = read(f"no,torque\n1,1.25\n2,{cell}\n3,1.5\n")
    assert math.isnan(series.values[1])
    assert "line 3" in series.warnings[0]


def test_rows_are_chosen_and_grouped(read):
    text = "tool,shift,torque\nA,1,1.1\nB,1.0,1.2\nA,2,1.3\nA,1,1.4\n"
    found = read(text, by=["Tool"], where=[("shift", "1")])
    assert [(s.group, s.values, s.places) for s in found] == [
        ({"tool": "A"}, [1.1, 1.4], [2, 5]),
        ({"tool": "B"}, [1.2], [3]),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("no,torque\n", "no numbers"),
        ("1.25\n1.5\n", "no row of headings"),
        ("no,force\n1,2\n", "no column is called 'torque'. The headings are 'no', 'force'"),
        ("torque,torque\n1,2\n", "could be column 1"),
        ("torque\nabout 1.25\n1.5\n1.75\n", "line 2.*'about 1.25'"),
        ("torque\n1.25\n1.5O\n1.75\n", "line 3.*'1.5O'"),
        ("no,torque\n1,1.25\n2,1,5\n3,1.5\n", "line 3: 3 cells"),
        ("no,torque\n1,1.25\n2,1.5\nMean,1.375\n3,1.5\n", "line 4: 'Mean'"),
        ("no,torque\n1,1.25 Nm\n2,150 Ncm\n", "line 3"),
        ("no,torque\n1,\n2,\n", "holds no numbers"),
        pytest.param("torque\n" + "1\n" * 1_000_001, "limit of 1,000,000", id="too long"),
    ],
)
def test_bad_tables_are_refused_with_their_place(read, text, message):
    with pytest.raises(InputError, match=f"values.csv: .*{message}"):
        read(text)
