"""What a controller's counter says about results that it cannot send again.

These notices need no key: their bookmark lies past the gap, so it is never found twice.
"""

from drivers._messages import Bookmark, ControllerEvent


def jump(last: int, now: int, bookmark: Bookmark) -> ControllerEvent:
    """The counter went from `last` to `now`, and so skipped some numbers."""
    details = {"first_source_id": last + 1, "last_source_id": now - 1, "count": now - last - 1}
    message = f"{_lost(last + 1, now - 1)}: the controller cannot send earlier results again."
    return ControllerEvent(event="gap", message=message, bookmark=bookmark, details=details)


def restart(last: int, now: int, bookmark: Bookmark) -> ControllerEvent:
    """The counter began again at 1. How far it had come by then, nobody knows."""
    message = f"The controller's counter restarted. Any results that followed {last} are lost."
    details = {"after_source_id": last, "counter_restarted": True}
    if now > 1:
        message += f" {_lost(1, now - 1)} of the new count."
        details |= {"first_source_id": 1, "last_source_id": now - 1, "count": now - 1}
    return ControllerEvent(event="gap", message=message, bookmark=bookmark, details=details)


def _lost(first: int, last: int) -> str:
    return f"Lost result {first}" if first == last else f"Lost results {first} to {last}"
