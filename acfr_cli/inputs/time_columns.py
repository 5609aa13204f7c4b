"""Find the columns of a table that give the time, by their headers and their content."""

import re
from collections.abc import Callable

import numpy as np

from acfr_cli.errors import InputError
from acfr_cli.inputs.layout import NAME_HEADERS
from acfr_cli.inputs.names import Names, key
from acfr_cli.inputs.stamps import is_date, is_time_of_day
from acfr_cli.inputs.table import Table

SAMPLE_CELLS = 9
ROLES = {
    "stamp": r"(date|time|datetime|timestamp|snapshot|t|datum|zeit|uhrzeit|fecha|时间|日期|时刻)(utc|local)?",
    "year": r"year|yr|jahr|année|año|ano|anno|年份?",
    "month": r"month|monat|mois|mes|mese|月份?",
    "day": r"day|tag|jour|día|dia|giorno|日",
    "hour": r"(hour|hr)s?(ending|end|beginning|ofday|ofyear)?|h|he|hb|stunde|heure|hora|ora|uur|小?时",
    "period": r"(settlement|trading|time)?(period|interval|step)(id|ofday)?|periode|période|periodo|时段",
    "minute": r"minutes?|min|minuto|分钟?",
    "other": r"weekday|dayofweek|dayofyear|week|index|id|no|nr|row|unnamed0|序号|星期",
}
ENDING = re.compile(r"^(he|end|to)$|ending|endof|end(time|date|utc)?$")


def find_time_columns(table: Table, named: list[str] | None, known: Names | None) -> tuple[dict[str, int], list[int]]:
    """The column of each part of the time, and the columns that only repeat it or count the rows.

    The parts are `stamp` (a date, perhaps with its time), `clock`, `count`, and those of `ROLES` from year to minute.
    """
    if named is None:
        columns = [c for c, name in enumerate(table.header) if not (known and known.candidates(name))]
    else:
        columns = [table.column(name) for name in named]
    found: dict[str, list[int]] = {}
    for column in columns:
        role = _role(table, column)
        if named and role in (None, "other"):
            role = "hour" if "stamp" in found else "stamp"
        if role:
            found.setdefault(role, []).append(column)
    parts = {role: min(same, key=lambda column: _rank(table, column)) for role, same in found.items()}
    parts.pop("other", None)
    if "stamp" in parts and "day" in parts and not _mostly(table, parts["stamp"], is_date):
        parts["hour"] = parts.pop("stamp")
    if "stamp" in parts:
        parts = _with_stamp(table, parts, columns)
    elif not {"month", "day"} <= parts.keys():
        parts = _without_date(table, parts, named is None and columns[:1] == [0])
    spare = [column for same in found.values() for column in same if column not in parts.values()]
    return parts, spare


def says_ending(table: Table, column: int) -> bool:
    return bool(ENDING.search(table.keys[column]))


def _role(table: Table, column: int) -> str | None:
    if _mostly(table, column, is_date):
        return "stamp"
    if _mostly(table, column, is_time_of_day):
        return "clock"
    if not table.header[column] and len(table.header) > 1 and _counts(table, column):
        return "other"
    return next((role for role, words in ROLES.items() if re.fullmatch(words, table.keys[column])), None)


def _rank(table: Table, column: int) -> tuple[bool, bool, bool]:
    """Of several columns of times, the best is a date, gives the start of the period, and is in UTC."""
    return not _mostly(table, column, is_date), says_ending(table, column), "utc" not in table.keys[column]


def _mostly(table: Table, column: int, test: Callable[[str], object]) -> bool:
    sample = table.sample(column, SAMPLE_CELLS)
    return sum(bool(test(text)) for text in sample) > len(sample) / 2


def _whole_numbers(table: Table, column: int) -> list[int]:
    texts = set(table.texts(column))
    return sorted(map(int, texts)) if all(text.isdecimal() and len(text) < 10 for text in texts) else []


def _counts(table: Table, column: int) -> bool:
    numbers = _whole_numbers(table, column)
    return len(numbers) >= min(len(table), 3) and numbers[0] <= 1 and bool((np.diff(numbers) == 1).all())


def _with_stamp(table: Table, parts: dict[str, int], columns: list[int]) -> dict[str, int]:
    """A date takes its time of day from another column only if it has none of its own."""
    stamp, after = parts["stamp"], parts["stamp"] + 1
    within_day = {role: column for role, column in parts.items() if role in ("clock", "hour", "period", "minute")}
    if not within_day and (after not in columns or len(table.header) < 3):
        return {"stamp": stamp}
    texts = set(table.texts(stamp))
    if len({found[0] for text in texts if (found := re.search(r"\d\d?:\d\d", text))}) > 1:
        return {"stamp": stamp}
    if not within_day and len(texts) < len(table) and _counts(table, after):
        count = len(_whole_numbers(table, after))  # whatever its header, this column counts through each day
        within_day = {} if count < 23 else {"hour": after} if count <= 25 else {"period": after}
    return {"stamp": stamp} | within_day


def _without_date(table: Table, parts: dict[str, int], first_is_free: bool) -> dict[str, int]:
    if "day" in parts:
        if parts.keys() & {"clock", "hour", "period"}:
            return parts
        raise InputError(f"{table.path}, {table.label(parts['day'])}: a day needs its hour; set `time_column`")
    if "clock" in parts:
        return {"clock": parts["clock"]}
    if counter := [parts[role] for role in ("period", "hour") if role in parts]:
        return {"count": counter[0]}
    could_count = first_is_free and len(table.header) > 1 and table.keys[0] not in map(key, NAME_HEADERS)
    return {"count": 0} if could_count and _counts(table, 0) else {}
