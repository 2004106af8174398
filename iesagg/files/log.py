"""What the reader has to say: notes on what it inferred, and questions that stop the command."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from iesagg.case.messages import listed
from iesagg.errors import InputError


@dataclass(frozen=True)
class Question:
    """Something that can be read in several ways, each chosen by a line of ``case.toml``."""

    doubt: str
    #: Each line, with the reading that it chooses.
    answers: Mapping[str, str]
    #: The table that the line goes under. None stands for whichever table names the file.
    section: str | None = None


@dataclass
class Log:
    """Reading goes on past a question or a fault, so that all of them are reported at once."""

    notes: list[str] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(text)

    def ask(self, doubt: str, answers: Mapping[str, str], section: str | None = None) -> None:
        self.questions.append(Question(doubt, answers, section))

    def include(self, other: "Log", section: str) -> None:
        """Take over the log of a file that this table of ``case.toml`` names."""
        self.notes += other.notes
        self.questions += [replace(q, section=q.section or section) for q in other.questions]
        self.faults += other.faults

    def stop_if_unsettled(self) -> None:
        by_doubt: dict[str, list[Question]] = {}
        for question in self.questions:
            by_doubt.setdefault(question.doubt, []).append(question)
        paragraphs = [*map(_paragraph, by_doubt.values()), *dict.fromkeys(self.faults)]
        if paragraphs:
            raise InputError("\n\n".join(paragraphs))


def _paragraph(same: list[Question]) -> str:
    """One question, which several series may have raised about the same file."""
    first = same[0]
    sections = list(dict.fromkeys(f"[{question.section}]" for question in same))
    what = "one of these lines" if len(first.answers) > 1 else "this line"
    lines = [f"{first.doubt} In case.toml, add {what} under {listed(sections, 'tables', 50)}:"]
    lines += [f"  {line}  # {reading}" for line, reading in first.answers.items()]
    return "\n".join(lines)
