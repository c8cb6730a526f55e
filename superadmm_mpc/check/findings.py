"""What a part of the check has to say."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Findings:
    facts: dict[str, str] = field(default_factory=dict)  # by topic
    tables: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # odd, but seen to do no harm
    warnings: list[str] = field(default_factory=list)


def merged(parts: Sequence[Findings]) -> Findings:
    return Findings(
        facts={topic: fact for part in parts for topic, fact in part.facts.items()},
        tables=[table for part in parts for table in part.tables],
        notes=[note for part in parts for note in part.notes],
        warnings=[warning for part in parts for warning in part.warnings],
    )
