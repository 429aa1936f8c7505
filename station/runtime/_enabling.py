"""A programmed tool's attempt at one bolt of a part, and which report may answer it."""

from dataclasses import dataclass

from drivers import ControllerResult
from station.control import Program
from station.core.assignment import Assignment
from station.log import Attempt


@dataclass
class Enabling:
    assignment: Assignment
    program: Program
    attempt: Attempt
    is_named: bool  # the controller has taken the part id, which a driver never shortens
    is_sent: bool = False

    def may_have_made(self, report: ControllerResult) -> bool:
        """A report from before the enabling is about some other bolt."""
        return self.is_sent and not report.fetched_late

    def mismatch(self, report: ControllerResult) -> str | None:
        """A report under another part's id, or under none, was made before the part was named."""
        if not self.is_named or (report.part_id or "").strip() == self.assignment.part_id:
            return None
        named = f"part {report.part_id}" if report.part_id else "no part"
        return (
            f"a result names {named} and not {self.assignment.part_id}, so its bolt is NOK. "
            "Check that the controller takes its part id from the station alone."
        )
