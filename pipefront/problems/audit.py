"""What a verification covered, and what it found besides the study's own limits."""

from dataclasses import dataclass, field, fields


@dataclass(frozen=True)
class Audit:
    """Apart from the engines' names, each entry is a sentence for the user."""

    engines: list[str] = field(default_factory=list)
    """All that simulated the design, with their versions."""
    checked: list[str] = field(default_factory=list)
    """The conditions that were simulated, and the laws that the results were held to."""
    unchecked: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """Any of these makes the design infeasible."""

    def __add__(self, other: "Audit") -> "Audit":
        parts = (getattr(self, f.name) + getattr(other, f.name) for f in fields(self))
        return Audit(*(list(dict.fromkeys(part)) for part in parts))
