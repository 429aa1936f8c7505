"""The shipped joints and the manual leave nothing to be reached from Python alone."""

import re
import tomllib
from typing import get_args

import pytest

from station.calc import Joint, calculate
from station.calc._joint import Methods
from station.calc.fields import Table
from tests.calc.support import EXAMPLES, example, joint
from tests.support import ROOT

JOINTS = [joint(example(path.stem)) for path in EXAMPLES]
MANUAL = (ROOT / "docs" / "calculation.md").read_text("utf-8")


@pytest.mark.parametrize("described", JOINTS, ids=[path.stem for path in EXAMPLES])
def test_every_example_passes_its_checks(described):
    assert calculate(described).failures == []


@pytest.mark.parametrize("choice", Methods.model_fields)
def test_every_method_is_used_and_documented(choice):
    offered = set(get_args(Methods.model_fields[choice].annotation))
    assert {getattr(described.methods, choice) for described in JOINTS} == offered
    assert [method for method in offered if f"`{method}`" not in MANUAL] == []


def test_every_table_and_every_section_of_the_report_is_used():
    assert set().union(*(j.model_fields_set for j in JOINTS)) == set(Joint.model_fields)
    sections = [section for described in JOINTS for section in calculate(described).sections]
    assert {section.key for section in sections if section.values} == {s.key for s in sections}


def test_the_manual_names_every_key():
    def tables(base):
        return [base, *(table for sub in base.__subclasses__() for table in tables(sub))]

    ours = [table for table in tables(Table) if table.__module__.startswith("station.calc")]
    keys = {key for table in ours for key in table.model_fields}
    assert {key for key in keys if not re.search(rf"[`\[.]{key}[`\]]", MANUAL)} == set()


def test_the_manuals_joint_passes():
    content = tomllib.loads(MANUAL.split("```toml")[1].split("```")[0])
    calculation = calculate(joint(content))
    assert calculation.passed
    assert set(calculation.plans) == {"torque", "angle", "yield"}
