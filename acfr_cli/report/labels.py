"""What a reader calls each element of a case."""

from collections.abc import Sequence

from acfr_cli.grid import case as col
from acfr_cli.grid.case import Case


def element_labels(case: Case) -> dict[str, list[str]]:
    """By table and row: the number that the result tables use, with the element's name or ends."""

    def labels(kind: str, ids: Sequence[int], names: Sequence[str], ends: Sequence[str] = ()) -> list[str]:
        extras = [name or end for name, end in zip(names or [""] * len(ids), ends or [""] * len(ids), strict=True)]
        pairs = zip(map(str, ids), extras, strict=True)
        return [f"{kind} {number}" + f" ({extra})" * (extra not in ("", number)) for number, extra in pairs]

    lines, links = ([f"{a:.0f}-{b:.0f}" for a, b in table[:, :2]] for table in (case.branch, case.dcline))
    return {
        "bus": labels("bus", case.bus[:, col.BUS_I].astype(int).tolist(), case.bus_names),
        "gen": [f"unit {name or row}" for row, name in enumerate(case.gen_labels, 1)],
        "branch": labels("branch", range(1, len(lines) + 1), case.branch_names, lines),
        "dcline": labels("HVDC link", range(1, len(links) + 1), case.dcline_names, links),
    }
