"""Any CSV, TSV, xlsx or Parquet table as a header and columns of cells that know their rows in the file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from acfr_cli.errors import InputError
from acfr_cli.grid.arrays import Bools, Floats, Ints
from acfr_cli.inputs import numbers, records
from acfr_cli.inputs.limits import MAX_CELLS, MAX_COLUMNS
from acfr_cli.inputs.names import MOST_LISTED, key, listing, suggestion
from acfr_cli.inputs.schema import TableFile
from acfr_cli.inputs.text import decode, read_bytes

BLANKS = " \t\n\xa0\u2009\u202f\u200b\u3000\ufeff"
BATCH_ROWS = 500


@dataclass(frozen=True)
class Table:
    path: Path
    header: tuple[str, ...]  # "" where a column has no name
    columns: tuple[pa.Array, ...]  # trimmed text, or Parquet's numbers and timestamps
    rows: Ints  # each record's row in the file, counted from 1
    reading: str  # the format, the encoding and what was skipped
    decimal: str | None = None  # as set; otherwise the numbers show it
    usual_decimal: str | None = "."  # what 1.234 means in this kind of file, if that is known
    measures: tuple[str, ...] = ()  # a second header line, with each column's unit of measure

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def keys(self) -> list[str]:
        return [key(name) for name in self.header]

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the table has, whatever its case and spacing."""
        return next((self.keys.index(key(name)) for name in names if key(name) in self.keys), None)

    def column(self, name: str, *aliases: str) -> int:
        found = self.header.index(name) if name in self.header else self.find(name, *aliases)
        if found is None:
            hint = suggestion(name, self.header) or f"add it to {listing(map(repr, self.header))}"
            raise InputError(f"{self.path}: there is no column {name!r}; {hint}")
        return found

    def label(self, column: int) -> str:
        return f"column {self.header[column]!r}" if self.header[column] else f"column {column + 1}"

    def place(self, record: int, column: int) -> str:
        return f"{self.path}, row {self.rows[record]}, {self.label(column)}"

    def cells(self, column: int) -> pa.Array:
        """A column as text, with "" for an empty cell."""
        return pc.fill_null(pc.cast(self.columns[column], pa.string()), "")

    def texts(self, column: int) -> list[str]:
        return self.cells(column).to_pylist()

    def sample(self, column: int, count: int) -> list[str]:
        """A few cells, spread evenly over a column."""
        records = np.unique(np.linspace(0, len(self) - 1, count).astype(int))
        return pc.fill_null(pc.cast(self.columns[column].take(records), pa.string()), "").to_pylist()

    def select(self, keep: Bools) -> "Table":
        mask = pa.array(keep)
        return replace(self, columns=tuple(column.filter(mask) for column in self.columns), rows=self.rows[keep])

    def numbers(self, columns: Sequence[int], empty: float | None = None, infinite: bool = False) -> Floats:
        """Columns as numbers, a row a record. An empty cell is an error unless `empty` gives its value."""
        values = np.empty((len(self), len(columns)))
        spelled = []
        for index, column in enumerate(columns):
            if _is_number(self.columns[column]):
                values[:, index] = self.columns[column].to_numpy(zero_copy_only=False)
            else:
                spelled.append(index)
        if spelled:
            cells = pa.chunked_array([self.cells(columns[index]) for index in spelled])
            try:
                parsed = numbers.parse(cells, self.decimal, self.usual_decimal)
            except numbers.AmbiguousDecimal as doubt:
                index, record = divmod(doubt.cell, len(self))
                raise InputError(f"{self.place(record, columns[spelled[index]])}: {doubt}") from None
            values[:, spelled] = parsed.reshape(len(spelled), -1).T
        bad = np.isnan(values) if infinite else ~np.isfinite(values)
        if empty is not None:
            blank = np.column_stack([np.asarray(pc.equal(self.cells(column), "")) for column in columns])
            values[blank], bad[blank] = empty, False
        self.refuse(bad, columns, "is not a finite number; put one there")
        return values

    def refuse(self, bad: Bools, columns: Sequence[int], trouble: str) -> None:
        """Raise a problem for each of the first cells marked in `bad`, which has a row a record."""
        if not bad.any():
            return
        marked = np.flatnonzero(bad)
        problems = []
        for record, index in (divmod(int(cell), len(columns)) for cell in marked[:MOST_LISTED]):
            text = self.cells(columns[index])[record].as_py()
            problems.append(
                f"{self.place(record, columns[index])}: {repr(text[:60]) if text else 'an empty cell'} {trouble}"
            )
        if len(marked) > MOST_LISTED:
            problems.append(f"{self.path}: {len(marked) - MOST_LISTED:,} more cells have the same fault")
        raise InputError(*problems)


def read_table(path: Path, options: TableFile | None = None) -> Table:
    """Read a table. Its format is told by its first bytes, not by its name."""
    options = options or TableFile(path=str(path))
    data = read_bytes(path)
    if data.startswith(b"PAR1"):
        return _read_parquet(data, path, options)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or password-protected Excel file; save it as plain xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        found, sheet = records.sheet_records(data, options.sheet, options.decimal, path)
        return _from_records(found, path, options, f"xlsx, sheet {sheet!r}", ".")
    text, encoding = decode(data, path, options.encoding)
    delimiter = options.delimiter or records.find_delimiter(text)
    reading = f"{encoding}, separated by {records.DELIMITERS.get(delimiter, repr(delimiter))}"
    usual = "." if delimiter == "," else None
    return _from_records(records.text_records(text, delimiter, path), path, options, reading, usual)


def _check_size(path: Path, columns: int, cells: int) -> None:
    if columns > MAX_COLUMNS or cells > MAX_CELLS:
        raise InputError(f"{path}: it is over the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells; split it")


def _read_parquet(data: bytes, path: Path, options: TableFile) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        _check_size(path, file.metadata.num_columns, file.metadata.num_columns * file.metadata.num_rows)
        table = file.read()
        columns = tuple(_plain(column.combine_chunks()) for column in table.columns)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path}: this is not a flat, readable Parquet table ({error}); write it again") from None
    if not table.num_rows:
        raise InputError(f"{path}: the table has no rows; fill it")
    header = tuple("" if name.startswith("__index_level_") else name.strip(BLANKS) for name in table.column_names)
    return Table(path, header, columns, np.arange(table.num_rows) + 1, "Parquet", options.decimal)


def _plain(column: pa.Array) -> pa.Array:
    """Numbers and timestamps as they are, and anything else as trimmed text."""
    if _is_number(column) or pa.types.is_timestamp(column.type):
        return column
    return pc.utf8_trim(pc.fill_null(pc.cast(column, pa.string()), ""), BLANKS)


def _is_number(column: pa.Array) -> bool:
    return pa.types.is_floating(column.type) or pa.types.is_integer(column.type)


def _from_records(
    found: Iterable[records.Record], path: Path, options: TableFile, reading: str, usual_decimal: str | None
) -> Table:
    first_row = options.header_row or 0
    filled = (record for record in found if record[0] >= first_row and any(cell.strip(BLANKS) for cell in record[1]))
    head = list(islice(filled, records.SAMPLE_ROWS))
    if not head:
        raise InputError(f"{path}: the table is empty; fill it")
    at = records.find_header(head) if options.header_row is None else 0 if options.header_row else None
    header: list[str] = []
    measures: list[str] = []
    if at is None:
        reading += ", no header"
    else:
        if at:
            reading += f", header in row {head[at][0]} (the rows above it are ignored)"
        header, head = head[at][1], head[at + 1 :]
        if head and records.is_measure_row(head[0][1]):
            reading += f", units of measure in row {head[0][0]}"
            measures = head.pop(0)[1]
    if not head:
        raise InputError(f"{path}: there are no rows below the header; fill the table, or set `header_row`")
    rows, columns = _transpose(chain(head, filled), len(header), path)
    names = [" ".join(name.strip(BLANKS).split()) for name in header] + [""] * (len(columns) - len(header))
    measures += [""] * len(columns)
    used = [index for index, cells in enumerate(columns) if names[index] or pc.any(pc.not_equal(cells, "")).as_py()]
    table = Table(
        path=path,
        header=tuple(names[index] for index in used),
        columns=tuple(columns[index] for index in used),
        rows=rows,
        reading=reading,
        decimal=options.decimal,
        usual_decimal=usual_decimal,
        measures=tuple(measures[index].strip() for index in used),
    )
    if header and used[-1] >= len(header):
        beyond = np.asarray(pc.not_equal(table.columns[-1], ""))
        table.refuse(
            beyond, [len(used) - 1], "lies beyond the header; name its column, or quote cells that hold commas"
        )
    return table


def _transpose(body: Iterable[records.Record], width: int, path: Path) -> tuple[Ints, list[pa.Array]]:
    """Pack the records as they come, so that only a batch of them is ever held as Python objects."""
    rows: list[int] = []
    batches = []
    remaining = iter(body)
    while batch := list(islice(remaining, BATCH_ROWS)):
        rows += [row for row, _ in batch]
        width = max(width, *(len(cells) for _, cells in batch))
        _check_size(path, width, width * len(rows))
        batches.append(pa.array([cells for _, cells in batch], pa.large_list(pa.large_string())))
    packed = pa.concat_arrays(batches)
    cells = pa.concat_arrays([pc.utf8_trim(packed.flatten(), BLANKS), pa.array([""], pa.large_string())])
    starts, ends = np.asarray(packed.offsets)[:-1], np.asarray(packed.offsets)[1:]
    picks = (np.where(starts + column < ends, starts + column, len(cells) - 1) for column in range(width))
    return np.array(rows), [cells.take(pick).cast(pa.string()) for pick in picks]
