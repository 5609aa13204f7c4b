"""`acfr report`."""

from typing import Annotated

import typer

from acfr_cli.cli import console
from acfr_cli.cli.console import Debug, Json, Quiet, RunFolder

TIME_HELP = "The period shown in detail: a time, or peak. Of a day or a range A..B, its peak."
FIGURES_HELP = "Also save the figures in RUN/figures as svg, pdf or png; repeatable."


def report(
    run: RunFolder,
    time: Annotated[str, typer.Option(metavar="T", help=TIME_HELP)] = "peak",
    figures: Annotated[list[str] | None, typer.Option(metavar="FORMAT", help=FIGURES_HELP)] = None,
    as_json: Json = False,
    quiet: Quiet = False,
    debug: Debug = False,
) -> None:
    """Write RUN/report.html, one page that opens offline."""
    with console.guarded(debug, quiet, as_json):
        from acfr_cli.report.html import write_report
        from acfr_cli.store.run import open_run

        page, *files = write_report(open_run(run), time, figures or ())
        text = f"Wrote {page}, and {len(files)} figures into {files[0].parent}." if files else f"Wrote {page}."
        console.conclude({"report": str(page), "figures": list(map(str, files))}, text, True, as_json, quiet)
