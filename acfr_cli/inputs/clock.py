"""Give each record of a table the start of its period, and hold the periods to an unbroken, even axis."""

import re
from dataclasses import dataclass, replace
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from acfr_cli.errors import InputError
from acfr_cli.grid.arrays import Array, Ints
from acfr_cli.inputs.limits import MAX_PERIODS
from acfr_cli.inputs.names import MOST_LISTED
from acfr_cli.inputs.schema import SeriesFile
from acfr_cli.inputs.stamps import DAY, HOUR, MINUTE, Stamps, day_numbers, from_numbers, is_date, read_stamps
from acfr_cli.inputs.table import Table
from acfr_cli.inputs.time_columns import says_ending

UNDATED_YEAR = 2001
UNDATED_START = pd.Timestamp(UNDATED_YEAR, 1, 1)
ZONE_HINT = "if the clocks change then, set `time_zone`"


@dataclass(frozen=True)
class Axis:
    time: pd.DatetimeIndex  # rising; in UTC if the zone is known
    hours: float
    dated: bool = True  # if not, the stamps are only placeholders

    def __len__(self) -> int:
        return len(self.time)

    def __str__(self) -> str:
        span = f"from {show(self.time[0])} to {show(self.time[-1])}" if self.dated else "without dates"
        return f"{len(self):,} period{'s' * (len(self) > 1)} of {self.hours * 60:g} min {span}"


def show(stamp: pd.Timestamp) -> str:
    return f"{stamp:%Y-%m-%d %H:%M}" + (f":{stamp:%S}" if stamp.second else "") + (" UTC" if stamp.tz else "")


class Clock:
    """Reads one table's times. `remarks` gathers the assumptions that the reading rests on."""

    def __init__(self, table: Table, parts: dict[str, int], file: SeriesFile, element: Ints) -> None:
        self.table, self.parts, self.file = table, parts, file
        self.element = element  # in a long table, which name each record has
        self.remarks: list[str] = []
        self.step = file.period_minutes * MINUTE if file.period_minutes else None
        self.dated = "stamp" in parts or "year" in parts
        self.in_utc = False
        says_utc = any(re.search(r"(utc|gmt)(?!\d)", table.keys[column]) for column in parts.values())
        self.zone = "UTC" if file.time_zone and says_utc else file.time_zone

    def read(self) -> tuple[Axis, Ints]:
        """The axis, and each record's position on it."""
        seconds = self._seconds()
        if start := self.file.start:
            if self.dated:
                raise InputError(f"{self.table.path}: the file has dates of its own; remove `start`")
            if self.zone and not start.tzinfo:
                start = start.replace(tzinfo=ZoneInfo(self.zone))
            seconds += int((start if start.tzinfo else start.replace(tzinfo=UTC)).timestamp()) - seconds.min()
            self.dated, self.in_utc = True, start.tzinfo is not None
        instants, first, position = np.unique(seconds, return_index=True, return_inverse=True)
        if len(instants) > MAX_PERIODS:
            raise InputError(f"{self.table.path}: it is over the limit of {MAX_PERIODS:,} periods; split the study")
        time = _index(instants).tz_localize("UTC" if self.in_utc else None)
        step = self.step or _usual_step(instants)
        if step >= DAY and not self.file.period_minutes:
            raise InputError(
                f"{self.table.path}: the times are a day or more apart; give each period a row of its own with its "
                "time of day, or set `period_minutes: 1440` if a period is a day"
            )
        self._refuse_gaps(time, np.diff(instants), step, first)
        return Axis(time, step / HOUR, self.dated), position

    def _seconds(self) -> Ints:
        table, parts = self.table, self.parts
        if not parts:
            self._refuse_blank_rows()
            return self._counted(pd.Series(self.element).groupby(self.element).cumcount().to_numpy())
        if "count" in parts:
            return self._counted(self._whole("count"))
        stamps = None
        if "stamp" in parts and self._is_numeric(parts["stamp"]):
            stamps = from_numbers(table.numbers([parts["stamp"]])[:, 0])
            if stamps is None and parts.keys() == {"stamp"}:
                self.dated = False
                return self._counted(self._whole("stamp"))
        stamps = stamps or self._dates()
        self.remarks += filter(None, [stamps.remark])
        assert stamps.day is not None
        midnight = stamps.day * DAY
        if "clock" in parts:
            clock = read_stamps(table, parts["clock"], None)
            stamps = replace(stamps, second=clock.second, offset=clock.offset)
        elif parts.keys() & {"hour", "period"}:
            return self._numbered(midnight, stamps.offset)
        marked = says_ending(table, parts.get("clock", parts.get("stamp", 0)))
        marked |= bool((stamps.second == DAY).any() and (stamps.second > 0).all())
        wall = midnight + stamps.second
        if marked if self.file.hour_ending is None else self.file.hour_ending:
            self.remarks.append("the times mark the end of each period, and are moved to its start")
            wall -= self.step or _usual_step(np.unique(wall))
        return self._to_utc(wall, stamps.offset)

    def _refuse_blank_rows(self) -> None:
        spacing = np.diff(self.table.rows)
        if len(spacing) and np.ptp(spacing) and not (self.file.where or self.element.any()):
            raise InputError(
                f"{self.table.path}, row {self.table.rows[spacing.argmax()] + 1}: without a time column, a blank row "
                "may be a missing period; fill it or remove it"
            )

    def _is_numeric(self, column: int) -> bool:
        sample = self.table.sample(column, 3)
        is_compact = all(
            text[:2] in ("19", "20") and text.isdecimal() and len(text) in (8, 10, 12, 14) for text in sample
        )
        return not is_compact and not any(is_date(text) or not set(text) <= set("0123456789.,") for text in sample)

    def _whole(self, part: str, low: int = 0, high: int = 10**8) -> Ints:
        column = self.parts[part]
        values = self.table.numbers([column])
        wrong = (values % 1 != 0) | (values < low) | (values > high)
        self.table.refuse(
            wrong, [column], f"is not a whole number from {low} to {high}; correct it, or set `time_column`"
        )
        return values[:, 0].astype(np.int64)

    def _counted(self, number: Ints) -> Ints:
        self.step = self.step or HOUR
        if number.max() - number.min() > MAX_PERIODS:
            raise InputError(f"{self.table.path}: it is over the limit of {MAX_PERIODS:,} periods; split the study")
        return int(UNDATED_START.timestamp()) + (number - number.min()) * self.step

    def _dates(self) -> Stamps:
        table, parts = self.table, self.parts
        if "stamp" in parts:
            stamps = read_stamps(table, parts["stamp"], self.file.date_order)
            if stamps.day is None:
                raise InputError(
                    f"{table.place(0, parts['stamp'])}: this is not a date; correct it, or set `time_column`"
                )
            return stamps
        days = np.full(len(table), int(UNDATED_START.timestamp()) // DAY)
        if "month" in parts:
            month, day = self._whole("month", 1, 12), self._whole("day", 1, 31)
            is_leap = ((month == 2) & (day == 29)).any()
            year = self._whole("year", 1800, 2199) if "year" in parts else np.full(len(table), UNDATED_YEAR - is_leap)
            days, exists = day_numbers(year, month, day)
            table.refuse(~exists, [parts["day"]], "is not a day of that month; correct it")
        elif "day" in parts:
            days, self.dated = days + self._whole("day", 0, 36600) - 1, False
        else:
            self.dated = False
        return Stamps(days, np.zeros(len(table), np.int64), np.full(len(table), np.nan))

    def _numbered(self, midnight: Ints, offset: Array) -> Ints:
        """Times from a day and the number of an hour or period within it."""
        parts = self.parts
        if "hour" in parts:
            since = self._hours() * HOUR
            if "minute" in parts:
                minute = self._whole("minute", 0, 60) * MINUTE
                since += minute - (minute.min() if minute.max() == HOUR else 0)
            elif "period" in parts and (number := self._whole("period")).max() <= 12:  # periods within the hour
                since += (number - number.min()) * HOUR // (np.ptp(number) + 1)
        else:
            number = self._whole("period", 0, 1500)
            number -= min(number.min(), 1)
            self.step = self.step or self._period_length(number, midnight)
            since = number * self.step
        if self.zone:  # a day on which the clocks change may be numbered straight through, to 23 or 25
            elapsed = self._localize(midnight, np.ones(len(midnight), bool)) + since
            if _one_each(elapsed, self.element):
                return elapsed
        return self._to_utc(midnight + since, offset)

    def _hours(self) -> Ints:
        column = self.parts["hour"]
        hour = self._whole("hour", 0, 25)
        ending = self.file.hour_ending
        if ending is None:
            ending = says_ending(self.table, column) or (hour.min() > 0 and hour.max() >= 24)
            if not ending and hour.min() > 0 and not self.table.keys[column].endswith("beginning"):
                raise InputError(
                    f"{self.table.path}, {self.table.label(column)}: with no hour 0 or 24, hour {hour.min()} may begin "
                    f"or end at {hour.min()}:00; set `hour_ending` to true or false"
                )
        if ending:
            self.remarks.append("the hours are read as hour-ending, so hour 1 starts at 00:00")
        return hour - int(ending)

    def _period_length(self, number: Ints, midnight: Ints) -> int:
        """A day's length over its periods. The days on which the clocks change have an hour more or less."""
        by_day = pd.Series(number + 1).groupby(midnight).max()
        count = int(by_day.iloc[: max(1, len(by_day) - 1)].median())  # the last day may be cut short
        minutes = 60 if count <= 25 else DAY / MINUTE / count
        if 60 % minutes or minutes % 1:
            raise InputError(
                f"{self.table.path}, {self.table.label(self.parts['period'])}: {count} periods do not make a day; "
                "set `period_minutes`"
            )
        if count != 24:
            self.remarks.append(f"with {count} periods in a day, each is taken to last {minutes:g} min")
        return int(minutes) * MINUTE

    def _to_utc(self, wall: Ints, offset: Array) -> Ints:
        column = [self.parts.get("clock", next(iter(self.parts.values())))]
        bare = np.isnan(offset)
        if not bare.all():
            self.table.refuse(bare, column, "has no offset from UTC, though other rows have; add it")
            self.in_utc = True
            return wall - offset.astype(np.int64)
        if not (self.zone and self.dated):
            return wall
        repeated = pd.MultiIndex.from_arrays([wall, self.element]).duplicated()
        utc = self._localize(wall, ~repeated)
        if repeated.any() and _one_each(utc, self.element) and (pd.Series(utc).groupby(self.element).diff() < 0).any():
            self.table.refuse(
                repeated, column, "comes twice as the clocks go back; sort the rows by time, or add offsets"
            )
        return utc

    def _localize(self, wall: Ints, summer: Array) -> Ints:
        local = _index(wall).tz_localize(self.zone, ambiguous=summer, nonexistent="NaT")
        trouble = f"falls in the hour that the clocks skip in {self.zone}; correct it or `time_zone`"
        self.table.refuse(local.isna(), [next(iter(self.parts.values()))], trouble)
        self.in_utc = True
        return local.as_unit("s").asi8.copy()

    def _refuse_gaps(self, time: pd.DatetimeIndex, steps: Ints, step: int, first: Ints) -> None:
        problems = []
        length = pd.Timedelta(seconds=step)
        for gap in np.flatnonzero(steps != step):
            missing, resumed = time[gap] + length, time[gap + 1]
            is_leap_day = steps[gap] == DAY + step and (missing + pd.Timedelta(hours=12)).strftime("%m%d") == "0229"
            if is_leap_day and self.file.skips_leap_day:
                self.remarks.append(f"29 February {missing.year} is left out, and ramps bind across it")
                continue
            before, after = self.table.rows[first[gap : gap + 2]]
            place = f"{self.table.path}, row {after}"
            if steps[gap] % step:
                problems.append(
                    f"{place}: it is {steps[gap] / MINUTE:g} min after row {before}, but the periods last "
                    f"{step / MINUTE:g} min; make them even"
                )
            else:
                remedy = "add the missing rows"
                remedy += ", or set `skips_leap_day: true`" * bool(is_leap_day)
                remedy += f"; {ZONE_HINT}" * bool(self.dated and not self.in_utc and steps[gap] == HOUR + step)
                span = f"from {show(missing)} until {show(resumed)}" if self.dated else f"after row {before}"
                problems.append(f"{place}: there is a gap of {steps[gap] // step - 1} period(s) {span}; {remedy}")
            if len(problems) == MOST_LISTED:
                break
        if problems:
            raise InputError(*problems)


def _index(seconds: Ints) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]").astype("datetime64[us]"))


def _one_each(seconds: Ints, element: Ints) -> bool:
    """Whether the times are even, and no element has one twice."""
    is_even = len(np.unique(np.diff(np.unique(seconds)))) <= 1
    return is_even and pd.MultiIndex.from_arrays([seconds, element]).is_unique


def _usual_step(instants: Ints) -> int:
    steps, counts = np.unique(np.diff(instants), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else HOUR
