"""What a part of the check has to say."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Findings:
    facts: dict[str, str] = field(default_factory=dict)  # by topic
    tables: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
