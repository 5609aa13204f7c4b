"""The tables of a pandapower JSON file as plain rows. The classes that the file names are never loaded."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acfr_cli.errors import InputError


class RowError(Exception):
    """A row that cannot be used: its place, the trouble and the remedy."""


@dataclass(frozen=True)
class Row:
    table: str
    index: int
    cells: dict[str, Any]  # without the empty ones

    @property
    def name(self) -> str:
        return str(self.cells.get("name", "")).strip() or f"{self.table}_{self.index}"

    @property
    def in_service(self) -> bool:
        return bool(self.cells.get("in_service", True))

    def error(self, trouble: str) -> RowError:
        return RowError(f"{self.table} {self.index}: {trouble}")

    def number(self, column: str, default: float | None = None) -> float:
        value = self.cells.get(column, default)
        if not isinstance(value, int | float):
            raise self.error(f"{column} is {'empty' if value is None else repr(value)}; give it a number")
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        if (value := self.number(column, default)) <= 0:
            raise self.error(f"{column} is {value:g}; make it positive")
        return value


@dataclass(frozen=True)
class Net:
    base_mva: float
    hertz: float
    tables: dict[str, list[Row]]  # those that have rows, without the results

    def rows(self, table: str) -> list[Row]:
        return self.tables.get(table, [])


def read_net(text: str, path: Path) -> Net:
    try:
        top = json.loads(text)
        if not isinstance(top, dict) or top.get("_class") != "pandapowerNet":
            raise InputError(f"{path}: this JSON is no pandapower network; write one with pandapower.to_json")
        net = _unpacked(top)
        frames = {name: each for name, each in net.items() if isinstance(each, dict) and _is_input(name, each)}
        tables = {name: rows for name, frame in frames.items() if (rows := list(_rows(name, _unpacked(frame))))}
        base_mva, hertz = (float(_unpacked(net[name])) for name in ("sn_mva", "f_hz"))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON ({error.msg}); write it again") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path}: it is not laid out as pandapower 2 or 3 writes a network ({error!r}); write it again with to_json"
        ) from None
    if not (0 < base_mva < math.inf and 0 < hertz < math.inf):
        raise InputError(f"{path}: sn_mva is {base_mva:g} and f_hz {hertz:g}; make both positive")
    return Net(base_mva, hertz, tables)


def _unpacked(value: Any) -> Any:
    inner = value["_object"] if isinstance(value, dict) else value
    return json.loads(inner) if isinstance(inner, str) else inner


def _is_input(name: str, frame: dict[str, Any]) -> bool:
    return frame.get("_class") == "DataFrame" and not name.startswith(("res_", "_")) and not name.endswith("geodata")


def _rows(table: str, frame: dict[str, Any]) -> Iterator[Row]:
    for index, values in zip(frame["index"], frame["data"], strict=True):
        cells = zip(map(str, frame["columns"]), values, strict=True)
        yield Row(table, index, {name: value for name, value in cells if value is not None and value == value})
