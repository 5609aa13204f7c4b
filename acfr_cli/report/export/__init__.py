"""Hand a run's results to other tools: solved cases, and wide CSV tables."""

import logging
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from acfr_cli.errors import InputError
from acfr_cli.grid.case import Case
from acfr_cli.grid.network import Network
from acfr_cli.inputs.names import listing
from acfr_cli.report.export import cases, periods, snapshot, tables
from acfr_cli.store.run import Run

ENDINGS = {"matpower": ".m", "psse": ".raw"}
AC_STAGES = ("acpf", "restored")
SOLVED = ("feasible", "violated")

log = logging.getLogger("acfr")


def export_table(run: Run, out: Path, table: str, time: str = "..", stage: str = "restored") -> Path:
    """Write a result table, or one of its columns such as `gen.p_mw`, as a wide CSV."""
    _require_free([out])
    _write(out, tables.csv_parts(run, stage, table, periods.choose(run, time)), "utf-8-sig")
    return out


def export_cases(run: Run, out: Path, kind: str, time: str = "peak", stage: str = "restored") -> list[Path]:
    """Write one period to the file `out`, or a range into the folder `out`. `kind` is `matpower` or `psse`."""
    if stage not in AC_STAGES:
        raise InputError(f"--stage {stage}: this stage has no AC solution; choose {' or '.join(AC_STAGES)}")
    choice = periods.choose(run, time)
    verdicts = run.table(stage, "periods", slice(choice.start, choice.stop))
    verdicts.index += choice.start
    solved, unsolved = (verdicts[verdicts.status.isin(SOLVED) == wanted] for wanted in (True, False))
    if solved.empty:
        first = unsolved.iloc[0]
        raise InputError(f"--time {time}: no AC solution to export; {first.time} is {first.status} ({first.reason})")
    paths = {
        period: out / f"period_{stamp:%Y%m%d_%H%M%S}{ENDINGS[kind]}" if choice.is_range else out
        for period, stamp in solved.time.items()
    }
    _require_free(paths.values())
    for period, case in _solved_cases(run, stage, choice, set(paths)):
        title = f"acfr {stage}, {run.time[period].isoformat()}: {solved.status[period]}"
        case = snapshot.within_numbers(case, cases.HIGHEST_PSSE_BUS if kind == "psse" else math.inf)
        text = cases.psse_text(case, title) if kind == "psse" else cases.matpower_text(case, paths[period].stem, title)
        _write(paths[period], [text], "utf-8")
    for note in case.notes:
        log.warning(note)
    if not unsolved.empty:
        log.warning(f"no AC solution, so not written: {listing(unsolved.time)}")
    if not (violated := solved[solved.status != "feasible"]).empty:
        log.warning(f"written, but outside limits: {listing(violated.time)}")
    return list(paths.values())


def _solved_cases(run: Run, stage: str, choice: periods.Choice, wanted: set[int]) -> Iterator[tuple[int, Case]]:
    network = Network.from_case(run.case)
    for chunk in choice.chunks(run):
        conditions = run.horizon.conditions(network, chunk)
        bus, gen, branch = (run.arrays(stage, name, chunk) for name in ("bus", "gen", "branch"))
        on, p, q = np.hstack([gen["on"], conditions.on[:, network.gens :]]), gen["p_mw"], gen["q_mvar"]
        if len(run.case.dcline):
            link = run.arrays(stage, "dcline", chunk)
            p, q = np.hstack([p, -link["pf_mw"], link["pt_mw"]]), np.hstack([q, link["qf_mvar"], link["qt_mvar"]])
        flows = np.stack([branch[name] for name in ("pf_mw", "qf_mvar", "pt_mw", "qt_mvar")], axis=2)
        for k, period in enumerate(range(chunk.start, chunk.stop)):
            if period in wanted:
                solution = snapshot.Solution(bus["vm_pu"][k], bus["va_deg"][k], on[k], p[k], q[k], flows[k])
                yield period, snapshot.solved_case(run.case, network, conditions[k : k + 1], solution)


def _require_free(paths: Iterable[Path]) -> None:
    if taken := [path for path in paths if os.path.lexists(path)]:
        raise InputError(f"{listing(taken)}: already there, and an export overwrites nothing; choose another --out")


def _write(path: Path, parts: Iterable[str], encoding: str) -> None:
    """Create a file that must be new, and leave none behind if writing fails."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(
            f"{path.parent}: this must be a folder, and a file is in the way; choose another --out"
        ) from None
    with path.open("x", encoding=encoding, newline="") as file:
        try:
            file.writelines(parts)
            file.flush()
        except BaseException:
            path.unlink()
            raise
