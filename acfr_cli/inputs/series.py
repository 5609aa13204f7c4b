"""Time series, wide or long, and the study's periods that they are matched to."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from acfr_cli.errors import InputError
from acfr_cli.grid.arrays import Floats
from acfr_cli.inputs.findings import Findings
from acfr_cli.inputs.schema import SeriesFile
from acfr_cli.inputs.table import read_table


@dataclass(frozen=True)
class Series:
    path: Path
    time: pd.DatetimeIndex
    names: tuple[str, ...]
    places: tuple[str, ...]
    values: Floats

    def at(self, time: pd.DatetimeIndex) -> Floats:
        rows = self.time.get_indexer(time)
        if (rows < 0).any():
            raise InputError(f"{self.path}: there is no row for {time[rows < 0][0]}; add it")
        return self.values[rows]


def read_series(file: SeriesFile, findings: Findings) -> Series:
    table = read_table(findings.locate(file.path), file)
    if table.find("period") is None:
        used = [table.column("time")]
        time = pd.to_datetime(table.texts(used[0]))
    else:
        used = [table.column(name) for name in ("year", "month", "day", "period")]
        year, month, day, period = table.numbers(used).T
        time = pd.to_datetime({"year": year, "month": month, "day": day}) + pd.to_timedelta(period - 1, unit="h")
    columns = [column for column in range(len(table.header)) if column not in used]
    names = tuple(table.header[column] for column in columns)
    places = tuple(f"{table.path}, {table.label(column)}" for column in columns)
    return Series(table.path, pd.DatetimeIndex(time), names, places, table.numbers(columns))
