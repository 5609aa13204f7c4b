"""From a study file to a `Study`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml

from acfr_cli.grid import case as col
from acfr_cli.grid.horizon import Horizon, Profile
from acfr_cli.grid.network import Network
from acfr_cli.inputs.findings import Findings
from acfr_cli.inputs.names import Names
from acfr_cli.inputs.networks import read_case
from acfr_cli.inputs.schema import StudyConfig, TableFile
from acfr_cli.inputs.series import read_series
from acfr_cli.inputs.study import Study
from acfr_cli.inputs.table import read_table
from acfr_cli.inputs.text import read_text
from acfr_cli.inputs.bundled import find


def load_study(study: str | Path, overrides: Sequence[str] = ()) -> Study:
    path = find(study)
    raw = yaml.safe_load(read_text(path)[0])
    for override in overrides:
        keys, value = override.split("=", 1)
        *parents, last = keys.split(".")
        node = raw
        for parent in parents:
            node = node.setdefault(parent, {})
        node[last] = yaml.safe_load(value)
    config = StudyConfig.model_validate(raw)
    findings = Findings(path, files=[path])
    case, source = read_case(config.network, path.parent)
    findings.files += [source] if source else []
    bus, gen, load, given = case.bus, case.gen, config.load, config.generators
    units = Names("unit", range(1, len(gen) + 1), case.gen_names)
    assert load.file
    demand = read_series(load.file, findings)
    whole = (read_series(config.dispatch.file, findings) if config.dispatch.file else demand).time
    time = whole[config.periods.start : config.periods.stop]
    hours = (whole[1] - whole[0]).total_seconds() / 3600
    group = bus[:, {"bus": 0, "area": 6, "zone": 10}[load.by]] if load.by != "system" else np.zeros(len(bus))
    column, factors = np.full(len(bus), -1), demand.at(time)
    for index, name in enumerate(demand.names):
        members = group == (0 if load.by == "system" else int(name))
        column[members] = index
        factors[:, index] /= bus[members, col.PD].sum() if load.unit == "mw" else 1
    on, pmax = (np.tile(x, (len(time), 1)) for x in (gen[:, 7] > 0, gen[:, 8]))
    schedule = np.zeros(on.shape)
    for file, target in [
        *((f, pmax) for f in given.availability),
        (given.commitment, on),
        (config.dispatch.file, schedule),
    ]:
        if file:
            series = read_series(file, findings)
            rows = units.positions(series.names, series.places)
            target[:, rows] = series.at(time)
            on[:, rows] |= target is pmax
    ramp = np.full((2, len(gen)), np.inf)
    if isinstance(given.ramp, TableFile):
        table = read_table(findings.locate(given.ramp.path))
        ramp[:, units.positions(table.texts(0), table.texts(0))] = table.numbers([1, 2]).T
    elif given.ramp is not None:
        ramp[:] = given.ramp * np.abs(gen[:, 8:10]).max(axis=1)
    transfer = np.tile(case.dcline[:, 3] * (case.dcline[:, 2] > 0), (len(time), 1))
    if config.hvdc.file:
        series = read_series(config.hvdc.file, findings)
        for name, row in config.hvdc.columns.items():
            transfer[:, row - 1] = series.at(time)[:, series.names.index(name)]
    may_start = np.zeros(len(gen), bool)
    for pattern in config.restore.may_start:
        may_start |= units.matching(pattern, "may_start")
    pmin = np.minimum(gen[:, 9], 0) if given.min_output == "zero" else gen[:, 9]
    on_, pmax_, schedule_, transfer_ = (
        Profile(np.ones(x.shape[1]), np.arange(x.shape[1]), x.astype(float)) for x in (on, pmax, schedule, transfer)
    )
    pd_, qd_ = (Profile(bus[:, c] * load.scale, column, factors) for c in (col.PD, col.QD))
    horizon = Horizon(
        hours, pd_, qd_, on_, Profile.constant(pmin, len(time)), pmax_, schedule_, transfer_, *ramp * hours
    )
    held = ((gen[:, 9] < 0) | (schedule < 0).any(axis=0)) & (config.dispatch.model == "external")
    return Study(
        path,
        config,
        case,
        Network.from_case(case),
        time,
        horizon,
        may_start,
        held,
        np.ones(len(gen)),
        tuple(findings.files),
        case.notes,
        (),
    )
