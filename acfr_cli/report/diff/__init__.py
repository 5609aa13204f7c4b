"""Compare two runs. Their results decide: other inputs, settings or packages are reported, and timings ignored."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acfr_cli.report.diff.sides import Overlap, Side, open_side
from acfr_cli.report.diff.values import Difference, table_differences, total_differences
from acfr_cli.report.tolerances import Tolerances
from acfr_cli.store.tables import FOLDERS

RECORDS = {"inputs": "input", "study": "setting", "packages": "package"}  # a summary's key, and what it holds


@dataclass(frozen=True)
class Change:
    kind: str  # input, setting or package
    name: str
    a: Any
    b: Any


@dataclass(frozen=True)
class StatusChange:
    """Consecutive periods whose final status changed in the same way."""

    time: str
    periods: int
    a: str
    b: str


@dataclass(frozen=True)
class Comparison:
    agree: bool
    a: str
    b: str
    compared: str  # `tables`, or only the `summaries`
    tolerances: Tolerances
    changes: list[Change]
    mismatches: list[str]  # other periods, stages or networks: each is a difference in itself
    first_stage: str | None
    status_changes: list[StatusChange]
    differences: list[Difference]  # in the order of the stages, and in each the farthest beyond its tolerance first


def compare_runs(a: str | Path, b: str | Path, tolerances: Tolerances | None = None) -> Comparison:
    """`a` and `b` are each a run folder, or a kept `summary.json`."""
    one, other, tolerances = open_side(a), open_side(b), tolerances or Tolerances()
    overlap, mismatches = Overlap.of(one, other), []
    stages = [stage for stage in one.summary["stages"] if stage in other.summary["stages"]]
    if one.summary["stages"] != other.summary["stages"]:
        mismatches.append(f"A ends with the stage {one.summary['stages'][-1]}, B with {other.summary['stages'][-1]}")
    if not overlap.whole:
        mismatches.append(f"A has {one.span}, B has {other.span}; the {overlap.periods} in common are compared")
    if one.run and other.run and one.elements != other.elements:
        mismatches.append("the networks have different buses, branches, units or links")

    differences, compared = [], "summaries"
    if one.run and other.run and one.elements == other.elements:
        differences, compared = table_differences(one.run, other.run, stages, overlap, tolerances), "tables"
    elif overlap.whole:
        differences = total_differences(one.summary, other.summary, stages, tolerances)
    differences.sort(key=lambda found: (stages.index(found.stage), -found.severity))
    statuses = _status_changes(one, other, overlap) if "restore" in stages else []
    first = differences[0].stage if differences else list(FOLDERS)[-1] if statuses else None
    changes = [
        change for key, kind in RECORDS.items() for change in _changes(kind, "", one.summary[key], other.summary[key])
    ]
    agree = not (mismatches or first)
    return Comparison(agree, str(a), str(b), compared, tolerances, changes, mismatches, first, statuses, differences)


def _changes(kind: str, name: str, a: Any, b: Any) -> list[Change]:
    """The innermost values that differ, under their dotted names."""
    if isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
        a, b = dict(enumerate(a)), dict(enumerate(b))
    if isinstance(a, dict) and isinstance(b, dict):
        prefix = f"{name}." if name else ""
        return [change for key in a | b for change in _changes(kind, f"{prefix}{key}", a.get(key), b.get(key))]
    return [] if a == b else [Change(kind, name, a, b)]


def _status_changes(one: Side, other: Side, overlap: Overlap) -> list[StatusChange]:
    a, b, time = one.status[overlap.a], other.status[overlap.b], one.time[overlap.a]
    if not len(a):
        return []
    starts = np.flatnonzero(np.append(True, (a[1:] != a[:-1]) | (b[1:] != b[:-1])))
    lengths = np.diff(starts, append=len(a))
    stretches = zip(starts.tolist(), lengths.tolist(), strict=True)
    return [StatusChange(time[t].isoformat(), length, a[t], b[t]) for t, length in stretches if a[t] != b[t]]
