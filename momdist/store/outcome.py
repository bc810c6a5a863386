"""What became of the inputs of a run."""

from dataclasses import dataclass, field

from momdist.store.entries import Failure, Key


@dataclass
class Outcome:
    added: int = 0
    unchanged: int = 0
    duplicates: int = 0
    retracted: int = 0
    """On offer, but kept out by an earlier retraction."""
    replaced: int = 0
    extended: int = 0
    """Stored before, and now with further observables."""
    failures: list[Failure] = field(default_factory=list)
    refused: list[Key] = field(default_factory=list)
    """The failures that were read whole, and clash with what the store holds at present."""
    warnings: list[str] = field(default_factory=list)
    unreadable: list[tuple[str, str]] = field(default_factory=list)
    """Why a stored shard's file cannot give a new observable, and that file."""

    def __str__(self) -> str:
        counts = {
            "already stored": self.unchanged,
            f"duplicate{'' if self.duplicates == 1 else 's'}, counted once": self.duplicates,
            "given further observables": self.extended,
            "replaced": self.replaced,
            "retracted, kept out": self.retracted,
            "left out": len(self.failures),
        }
        return "; ".join([f"{self.added:,} added", *(f"{n:,} {k}" for k, n in counts.items() if n)])

    def __iadd__(self, other: "Outcome") -> "Outcome":
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)
        return self
