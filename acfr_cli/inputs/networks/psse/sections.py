"""Cut a PSS/E RAW file into its sections.

powerio finds sections by their comments, reads any revision as the 33rd if the header states none, and accepts
a file that was cut short. So the file's frame is checked here, and powerio gets the sections in a fixed form.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from acfr_cli.errors import InputError

REVISIONS = range(32, 36)
ORDER = (
    "SYSTEM-WIDE", "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE", "TRANSFORMER",
    "AREA", "TWO-TERMINAL DC", "VSC", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE",
    "INTER-AREA TRANSFER", "OWNER", "FACTS", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE", "SUBSTATION",
)  # fmt: skip
SINCE_34 = ("SYSTEM-WIDE", "SYSTEM SWITCHING DEVICE")
SPELLINGS = {"VOLTAGE SOURCE": "VSC", "SWITCHING DEVICE": "SYSTEM SWITCHING DEVICE", "FIXED BUS": "FIXED SHUNT"}
FOR_POWERIO = (
    "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "TWO-TERMINAL DC", "IMPEDANCE CORRECTION",
    "SWITCHED SHUNT",
)  # fmt: skip

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|/.*|,|[^\s,'"/]+""")
_TERMINATOR = re.compile(r"0\s*(?:/\s*(?:END OF\s+(.*))?.*)?", re.I)


@dataclass(frozen=True)
class Record:
    line: int
    fields: list[str]  # as written, quotes included; "" where a field is left out

    def text(self, index: int, default: str = "") -> str:
        return "".join(self.fields[index : index + 1]).strip("'\"").strip() or default

    def number(self, index: int, default: float = 0) -> float:
        try:
            return float(self.text(index, str(default)))
        except ValueError:
            raise ValueError(f"line {self.line}: field {index + 1}, {self.text(index)!r}, is not a number") from None


@dataclass(frozen=True)
class Raw:
    header: Record
    revision: int
    sections: dict[str, list[Record]]

    def for_powerio(self) -> str:
        lines = [",".join(self.header.fields), "", ""]
        before = "SYSTEM-WIDE"
        for name in FOR_POWERIO:
            if name != "BUS" or self.revision >= 34:
                lines.append(f"0 / END OF {before} DATA, BEGIN {name} DATA")
            lines += [",".join(self._completed(name, record.fields)) for record in self.sections[name]]
            before = name
        return "\n".join([*lines, f"0 / END OF {before} DATA", "Q", ""])

    def _completed(self, section: str, fields: list[str]) -> list[str]:
        """A record with PSS/E's defaults for the limits left out, and without the sign that marks a metered end."""
        if section == "BRANCH":
            return [text.lstrip("-") for text in fields[:2]] + fields[2:]
        if section != "GENERATOR":
            return fields
        pmax = 17 if self.revision >= 35 else 16
        defaults = {4: "9999", 5: "-9999", pmax: "9999", pmax + 1: "-9999"}
        padded = fields + [""] * (pmax + 2 - len(fields))
        return [text or defaults.get(index, "") for index, text in enumerate(padded)]


def split(text: str, path: Path) -> Raw:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if not line.startswith("@!")] or [(1, "")]
    header = _record(*lines[0])
    revision = _revision(header, path)
    order = [name for name in ORDER if revision >= 34 or name not in SINCE_34]
    sections: dict[str, list[Record]] = {name: [] for name in ORDER}
    pending: list[Record] = []
    at, complete = 0, False
    for number, line in lines[3:]:
        if line.upper() == "Q" or at == len(order):
            complete = True
            break
        if terminator := _TERMINATOR.fullmatch(line):
            at += order[at] == "SYSTEM-WIDE" and bool(pending) and pending[0].text(0).isdigit()
            at = _labelled(terminator[1] or "", order, at)
            sections[order[at]], pending, at = pending, [], at + 1
        elif (record := _record(number, line)).fields:
            pending.append(record)
    if not complete and (pending or at <= order.index("SWITCHED SHUNT")):
        raise InputError(f"{path}: it stops in the {order[at].lower()} data with no closing Q; give the whole file")
    if pending:
        sections[order[at]] = pending
    return Raw(header, revision, sections)


def _record(number: int, line: str) -> Record:
    fields, parted = [], True
    for token in _TOKEN.findall(line):
        if token[0] != "/" and (token != "," or parted):
            fields.append("" if token == "," else token)
        parted = token == ","
    return Record(number, fields)


def _revision(header: Record, path: Path) -> int:
    place = f"{path}, line {header.line}"
    if header.text(0) == "1":
        raise InputError(f"{place}: IC is 1, so the file only changes another case; save the whole case")
    revision = header.text(2).removesuffix(".0")
    if header.text(0, "0") != "0" or revision not in map(str, REVISIONS):
        stated = f"revision {revision}" if revision.isdigit() else "no PSS/E revision"
        raise InputError(
            f"{place}: it states {stated}; save the case as RAW revision {REVISIONS[0]} to {REVISIONS[-1]}"
        )
    return int(revision)


def _labelled(comment: str, order: list[str], at: int) -> int:
    """The section that a terminator ends: a later one if its comment says so, as where empty ones are left out."""
    label = comment.upper()
    label = next((name for spelling, name in SPELLINGS.items() if label.startswith(spelling)), label)
    return next((index for index in range(at, len(order)) if label.startswith(order[index])), at)
