"""Jobs: which bolt of a part is due, and what a NOK demands. Pure: no I/O and no clock.

A part's state is never stored. It is what its records in the log add up to, so the same code
follows a part while it is built and finds its place again after a restart.
"""

from station.jobs._history import UNDOING_EVENTS, follow, part_it_may_change, restore
from station.jobs._job import Bolt, Job
from station.jobs._machine import Hold, Part, Progress, State, Status
from station.jobs._rehit import (
    Earlier,
    free_turn_deg,
    guarded,
    is_rehit,
    only_wound_up,
    rehit_limit_nm,
    rose_by_winding_up,
    was_loose,
)
