"""Holds a good result's curve against its program's reference signature."""

from dataclasses import replace

from station.control import Reason
from station.log import Result, Signature
from station.reference import score_signature
from station.settings import Recipe


def compare(result: Result, signature: Signature | None, recipe: Recipe | None) -> Result:
    """An odd curve adds a note, or where the program says so, makes the result NOK."""
    if recipe is None or recipe.reference is None or result.evaluation != "OK":
        return result
    found = score_signature(recipe.reference, signature)
    finding = {"digest": recipe.reference.digest, "score": found.score, "message": found.message}
    result = replace(result, details={**(result.details or {}), "reference": finding})
    if not found.anomalous:
        return result
    if recipe.settings.when_unlike == "reject":
        return replace(result, evaluation="NOK", reasons=[Reason.UNLIKE_REFERENCE.value])
    return replace(result, notes=[*result.notes, Reason.UNLIKE_REFERENCE.value])
