"""What good curves look like, and how far another departs from it. See docs/reference.md."""

from station.reference.reference import Reference, load_reference
from station.reference.score import Assessment, score_signature
