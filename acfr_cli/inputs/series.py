"""Time series from a wide or a long table, and their values in the study's periods."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd

from acfr_cli.errors import InputError
from acfr_cli.grid.arrays import Floats, Ints
from acfr_cli.inputs.clock import ZONE_HINT, Axis, Clock, show
from acfr_cli.inputs.findings import Findings
from acfr_cli.inputs.layout import Layout, find_layout, footer, is_ignored, wanted_rows
from acfr_cli.inputs.names import MEASURE, MOST_LISTED, Names, fold, listing
from acfr_cli.inputs.schema import SeriesFile
from acfr_cli.inputs.table import Table, read_table
from acfr_cli.inputs.time_columns import find_time_columns

IN_MEGA = {"k": 1e-3, "m": 1.0, "g": 1e3}


@dataclass(frozen=True)
class Quantity:
    """What a file's values are."""

    name: str
    headers: tuple[str, ...] = ()  # what other tools call it, in a long table with several columns of numbers
    is_power: bool = True  # so that kW, GW and MWh are converted
    is_state: bool = False  # only 0 or 1


@dataclass(frozen=True)
class Series:
    path: Path
    axis: Axis
    elements: Ints  # the position in the case of each column's unit, bus, area or link
    values: Floats  # a row a period

    def during(self, study: Axis, window: slice, findings: Findings) -> Floats:
        """The values in a slice of the study's periods."""
        own, time = self.axis, study.time[window]
        if not (own.dated and study.dated):
            if len(own) != len(study):
                raise InputError(
                    f"{self.path}: its {own} cannot be matched to the study's {study}; give both the same number of "
                    "rows, or date the one without dates by setting `start`"
                )
            if own.time is not study.time:
                findings.notes.append(f"{self.path.name}: its rows are matched to the study's periods in order")
            return self.values[window]
        if (own.time.tz is None) != (time.tz is None):
            which = "this file's" if own.time.tz is None else "the other files'"
            raise InputError(
                f"{self.path}: times with and without an offset from UTC cannot be matched; set `time_zone` for "
                f"{which} times"
            )
        rows = own.time.get_indexer(time)
        if (absent := rows < 0).any():
            raise InputError(
                f"{self.path}: it has no row for {show(time[absent][0])}, and lacks {absent.sum():,} of the study's "
                f"periods in all. It has {own}, and the study {Axis(time, study.hours)}; add the rows, or set `periods`"
            )
        if own.hours < study.hours:
            findings.notes.append(
                f"{self.path.name}: its periods are shorter than the study's, so only the value at the start of each "
                "period is used"
            )
        return self.values[rows]


def read_series(
    file: SeriesFile, quantity: Quantity, known: Names | None, findings: Findings, only_known: bool = False
) -> Series:
    """Read a series for each of some `known` elements or, if None, a single series.

    A name that is not known is an error, unless `only_known`.
    """
    table = wanted_rows(read_table(findings.locate(file.path), file), file)
    remarks = []
    if (below := footer(table)).any():
        remarks.append(f"the totals or text from row {table.rows[below][0]} on are ignored")
        table = table.select(~below)
    parts, spare = find_time_columns(table, file.time_column, known)
    time = list(parts.values())
    taken = {*time, *spare, *map(table.column, file.where)}
    rest = [column for column in range(len(table.header)) if column not in taken]
    layout = find_layout(table, time, rest, file, known, quantity.headers)
    if not time and not known and table.header[layout.values[0]].isdecimal() and file.header_row is None:
        raise InputError(f"{table.path}: its first number may be a header or a value; set `header_row` to 1 or 0")

    def is_wanted(name: str) -> bool:
        return not is_ignored(name, file) and not (only_known and known and not known.candidates(name))

    table, layout, names, places, element, left_out = _named(table, layout, known, is_wanted)
    gathered = Findings(findings.study)
    with gathered.collecting():
        elements = _elements(table, names, places, known)
    with gathered.collecting():
        values = table.numbers(layout.values)
        if quantity.is_state:
            table.refuse(np.minimum(abs(values), abs(values - 1)) > 1e-4, layout.values, "is not 0 or 1; correct it")
            values = values.round()
    with gathered.collecting():
        clock = Clock(table, parts, file, element)
        axis, period = clock.read()
        _refuse_repeats(table, layout, axis, period * len(names) + element, time)
    if gathered.problems:
        raise gathered.error()
    if quantity.is_power:
        values *= _to_megawatts(table, layout, axis.hours, known, remarks)

    if layout.name is None:
        by_period = values[np.argsort(period)]
    else:
        _refuse_holes(table, names, axis, period, element)
        by_period = np.empty((len(axis), len(names)))
        by_period[period, element] = values[:, 0]
    if layout.ignored:
        remarks.append(f"ignored {listing(map(table.label, layout.ignored))}")
    findings.notes += [f"{table.path.name}: {remark}" for remark in (*clock.remarks, *remarks)]
    unread = [*map(table.label, spare), *left_out]
    reading = _describe(table, time, axis, layout, known, elements) + f"; not read: {listing(unread)}" * bool(unread)
    findings.readings.append(f"{table.path.name} ({quantity.name}): {reading}")
    return Series(table.path, axis, elements, by_period)


def _describe(table: Table, time: list[int], axis: Axis, layout: Layout, known: Names | None, elements: Ints) -> str:
    source = " + ".join(table.header[column] or table.label(column) for column in time)
    parts = [table.reading, f"{axis} (time from: {source or 'row order'})"]
    if layout.name is not None:
        parts.append(f"long, with names in {table.label(layout.name)}")
    if layout.name is not None or not known:
        parts.append(f"values in {table.label(layout.values[0])}")
    if known:
        labels = np.array(known.labels)
        parts.append(f"matched {len(elements)} of {len(labels)}: {known.kind} {listing(labels[elements])}")
        if len(elements) < len(labels):
            parts.append(f"no series for {listing(np.delete(labels, elements))}")
    return "; ".join(parts)


def _named(
    table: Table, layout: Layout, known: Names | None, is_wanted: Callable[[str], bool]
) -> tuple[Table, Layout, list[str], list[str], Ints, list[str]]:
    """Keep the wanted series. Also their names, where each is written, each record's name, and the names left out."""
    if layout.name is None:
        present = [table.header[column] for column in layout.values]
        keep = np.array([is_wanted(name) for name in present])
        layout = replace(layout, values=list(compress(layout.values, keep)))
        places = [f"{table.path}, column {column + 1}" for column in layout.values]
        element = np.zeros(len(table), np.int64)
    else:
        cells = table.cells(layout.name).dictionary_encode()
        spellings = cells.dictionary.to_pylist()
        folded = [
            name if known and name in known.exact and len(known.folded[fold(name)]) > 1 else fold(name)
            for name in spellings
        ]
        same = pd.factorize(np.array(folded, object))[0]
        present = [spellings[index] for index in np.unique(same, return_index=True)[1]]
        code = same[cells.indices.to_numpy()]
        keep = np.array([is_wanted(name) for name in present])
        table, element = table.select(keep[code]), (np.cumsum(keep) - 1)[code[keep[code]]]
        places = [table.place(record, layout.name) for record in np.unique(element, return_index=True)[1]]
    if not keep.any():
        raise InputError(
            f"{table.path}: none of its names ({listing(present)}) is one that the study asks for; correct them"
        )
    return table, layout, list(compress(present, keep)), places, element, list(compress(present, ~keep))


def _elements(table: Table, names: list[str], places: list[str], known: Names | None) -> Ints:
    if known:
        return known.positions(names, places, "correct it, or list it under `ignore`")
    if len(names) > 1:
        raise InputError(f"{table.path}: it has series for {listing(names)}; set `load.by`, or choose one with `where`")
    return np.zeros(1, np.int64)


def _refuse_repeats(table: Table, layout: Layout, axis: Axis, slot: Ints, time: list[int]) -> None:
    _, first, same = np.unique(slot, return_index=True, return_inverse=True)
    repeats = np.flatnonzero(first[same] != np.arange(len(slot)))
    problems = []
    for record in repeats[:MOST_LISTED]:
        earlier = first[same[record]]
        differing = [c for c in layout.ignored if table.columns[c][record] != table.columns[c][earlier]]
        if differing:
            setting = "`name_column` or `where`" if layout.name is None else "`where`"
            remedy = f"they differ in {table.label(differing[0])}, so choose between them with {setting}"
        elif not axis.dated:
            remedy = "keep one, or set `time_column: []` and `ignore` that column to read the rows in order"
        else:
            remedy = "keep one" + f"; {ZONE_HINT}" * (axis.time.tz is None)
        written = " ".join(table.cells(c)[record].as_py() for c in (*time, layout.name) if c is not None)
        problems.append(
            f"{table.path}, row {table.rows[record]}: {written} duplicates row {table.rows[earlier]}; {remedy}"
        )
    if len(repeats) > MOST_LISTED:
        problems.append(f"{table.path}: {len(repeats) - MOST_LISTED:,} more rows are duplicates")
    if problems:
        raise InputError(*problems)


def _refuse_holes(table: Table, names: list[str], axis: Axis, period: Ints, element: Ints) -> None:
    problems = []
    for short in np.flatnonzero(np.bincount(element) < len(axis))[:MOST_LISTED]:
        absent = np.setdiff1d(np.arange(len(axis)), period[element == short])
        when = show(axis.time[absent[0]]) if axis.dated else f"period {absent[0] + 1}"
        problems.append(
            f"{table.path}: {names[short]!r} has no row for {when} ({len(absent):,} missing in all); add them"
        )
    if problems:
        raise InputError(*problems)


def _to_megawatts(table: Table, layout: Layout, hours: float, known: Names | None, remarks: list[str]) -> Floats:
    """The factor on each value for the unit of measure in its header, below it, or in a column of units."""

    def factor(text: str) -> float:
        found = MEASURE.search(fold(text))
        if not found or found[1][0] not in IN_MEGA or (known and text in known.exact):
            return 1.0
        size = IN_MEGA[found[1][0]] / (hours if found[1].endswith("h") else 1)
        if size != 1:
            remarks.append(f"values are converted to MW or MVAr from {text[-len(found[0]) :].strip(' _/([])')}")
        return size

    for column in layout.ignored:
        if all(MEASURE.fullmatch(fold(text)) for text in table.sample(column, 3)):
            cells = table.cells(column).dictionary_encode()
            return np.array([factor(text) for text in cells.dictionary.to_pylist()])[cells.indices.to_numpy(), None]
    return np.array([factor((table.measures and table.measures[c]) or table.header[c]) for c in layout.values])
