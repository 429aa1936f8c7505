"""Tells the user who answered, and what was agreed or has to be assumed."""

from drivers import Ability, Identity
from drivers.open_protocol._negotiation import Negotiation
from drivers.open_protocol._settings import Settings, revisions_to_try
from drivers.open_protocol.codec import Fields
from drivers.open_protocol.messages import SIMULATOR_NAME, Mid, System

_SYSTEMS: dict[int | None, str] = {
    System.POWER_FOCUS_4000: "Power Focus 4000",
    System.POWERMACS_4000: "PowerMACS 4000",
    System.POWER_FOCUS_6000: "Power Focus 6000",
    System.MICROTORQUE_6000: "MicroTorque Focus 6000",
}
_BARE_REVISIONS = (1, 2, 999)  # they state neither the torque unit nor the type of result
_RESULTS = {
    Mid.SUBSCRIBE_RESULTS: ("results", Mid.RESULT),
    Mid.FETCH_RESULT: ("results fetched after an outage", Mid.STORED_RESULT),
}


def identify(greeting: Fields) -> Identity:
    name, system = greeting.get("controller_name"), _SYSTEMS.get(greeting.get("system_type"))
    model = f"{system} ({name})" if system and name else system or name
    return Identity(
        model or None, greeting.get("controller_serial") or None, name == SIMULATOR_NAME
    )


def describe(
    settings: Settings, negotiation: Negotiation, greeting: Fields, abilities: Ability
) -> list[str]:
    numbered = "with" if greeting.get("sequence_support") == 1 else "without"
    pushed = negotiation.agreed.get(Mid.SUBSCRIBE_RESULTS)
    stored = negotiation.revision(Mid.FETCH_RESULT) if Ability.RESEND in abilities else None
    notes = [
        f"The session uses MID 0001 revision {negotiation.agreed[Mid.START]}, "
        f"{numbered} link-level acknowledgement.",
        f"Results come as MID 0061 revision {pushed}."
        if pushed
        else "The revision of the results is agreed when recording starts.",
        _about_units(settings.torque_unit, pushed, stored),
        f"Missed results are fetched as MID 0065 revision {stored}."
        if stored
        else "The controller serves no stored results: those made during an outage are lost.",
        _about_curves(settings, abilities),
    ]
    if pushed and stored and (pushed in _BARE_REVISIONS) != (stored in _BARE_REVISIONS):
        notes.append("A torque unit that other results state goes before the assumed one.")
    notes += (
        _about_loosening(request, revision)
        for request, revision in zip(_RESULTS, (pushed, stored), strict=True)
        if revision in _BARE_REVISIONS
    )
    if software := greeting.get("controller_software"):
        notes.append(f"The controller's software is {software}.")
    if pushed and Mid.SUBSCRIBE_ALARMS not in negotiation.agreed:
        notes.append("The controller reports no alarms.")
    if greeting.get("system_type") == System.POWER_FOCUS_6000 and stored and stored < 7:
        notes.append("Fetched results name no station, and may be those of another virtual one.")
    return notes


def job_cautions(settings: Settings) -> list[str]:
    """Before connecting, only a pinned revision is known."""
    cautions = []
    for request, (results, answer) in _RESULTS.items():
        highest, *lower = revisions_to_try(settings, request)
        if lower:
            cautions.append(
                f"If the controller has only revision 1 or 2 of MID {answer:04}, its {results} "
                "cannot report a loosening. The station says so when it connects."
            )
        elif highest in _BARE_REVISIONS:
            cautions.append(_about_loosening(request, highest))
    return cautions


def _about_loosening(request: Mid, revision: int) -> str:
    results, answer = _RESULTS[request]
    return (
        f"In revision {revision} of MID {answer:04}, {results} cannot report a loosening: "
        "one may go unnoticed, or be logged as a tightening."
    )


def _about_units(unit: str, pushed: int | None, stored: int | None) -> str:
    if pushed in _BARE_REVISIONS:
        return f"These results state no torque unit: it is taken to be {unit}."
    if stored in _BARE_REVISIONS:
        return f"Fetched results state no torque unit: it is taken to be {unit}."
    return f"Where a result states no torque unit, it is taken to be {unit}."


def _about_curves(settings: Settings, abilities: Ability) -> str:
    if Ability.CURVE in abilities:
        return "Curves come as MID 0900."
    reason = "The controller offers no MID 0900" if settings.traces else "Traces are switched off"
    return f"{reason}: results are logged without curves."
