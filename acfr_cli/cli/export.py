"""`acfr export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from acfr_cli.cli import console
from acfr_cli.cli.console import Debug, Json, Quiet, RunFolder
from acfr_cli.errors import InputError


class Format(StrEnum):
    matpower = "matpower"
    psse = "psse"
    csv = "csv"


class Stage(StrEnum):
    dispatch = "dispatch"
    pfr = "pfr"
    acpf = "acpf"
    restored = "restored"


TIME_HELP = "A time, a day, a range A..B, or peak. By default the peak for a case, and all periods for a table."
TABLE_HELP = "For csv: a table such as periods or bus, or one column such as gen.p_mw."


def export(
    run: RunFolder,
    kind: Annotated[Format, typer.Option("--format", help="A solved case for another tool, or a wide table.")],
    out: Annotated[Path, typer.Option(help="A new file, or the folder for a range of cases.")],
    time: Annotated[str | None, typer.Option(metavar="T", help=TIME_HELP)] = None,
    table: Annotated[str | None, typer.Option(metavar="NAME", help=TABLE_HELP)] = None,
    stage: Annotated[Stage, typer.Option(help="The stage whose results are written.")] = Stage.restored,
    as_json: Json = False,
    quiet: Quiet = False,
    debug: Debug = False,
) -> None:
    """Write periods as solved MATPOWER or PSS/E cases, or a table as a wide CSV."""
    with console.guarded(debug, quiet, as_json):
        if (kind == Format.csv) != bool(table):
            raise InputError("--format csv and --table go together, as in --format csv --table gen.p_mw")
        from acfr_cli.report.export import export_cases, export_table
        from acfr_cli.store.run import open_run

        if table:
            files = [export_table(open_run(run), out, table, ".." if time is None else time, stage.value)]
        else:
            files = export_cases(open_run(run), out, kind.value, "peak" if time is None else time, stage.value)
        text = f"Wrote {files[0]}." if len(files) == 1 else f"Wrote {len(files)} cases into {out}."
        console.conclude({"files": list(map(str, files))}, text, True, as_json, quiet)
