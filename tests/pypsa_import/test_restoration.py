import numpy as np
import pandas as pd
import pytest

from acfr_cli import load_study, run_study
from acfr_cli.grid import case as col


def test_pypsa_finds_our_voltages_from_our_set_points(solved, tmp_path):
    n = solved
    n.export_to_netcdf(tmp_path / "grid.nc")
    # In two hours the running units have no room left for the losses.
    study = "network: grid.nc\npypsa: {v_min_pu: 0.97, v_max_pu: 1.05}\nrestore: {may_start: [gas]}\n"
    (tmp_path / "study.yaml").write_text(study)
    run = run_study(load_study(tmp_path / "study.yaml"), tmp_path / "run", workers=1)
    assert run.summary["feasible_periods"] == len(n.snapshots)
    assert any("pypsa.v_min_pu" in note for note in run.summary["notes"])

    def frame(table, column):
        names = list(getattr(run.case, f"{table}_names"))
        return pd.DataFrame(run.arrays("restored", table)[column], n.snapshots, names)

    p, q, vm = frame("gen", "p_mw"), frame("gen", "q_mvar"), frame("bus", "vm_pu")
    assert p.battery.to_numpy() == pytest.approx(n.storage_units_t.p.battery.to_numpy(), abs=1e-6)
    assert frame("dcline", "pf_mw").hvdc.to_numpy() == pytest.approx(n.links_t.p0.hvdc.to_numpy())

    # Every unit but the slack is PQ, so that PyPSA must find each voltage from the powers alone.
    for series, names in ((n.generators_t, n.generators.index), (n.storage_units_t, ["battery"])):
        series.p_set, series.q_set = p[names], q[names]
    n.stores_t.p_set = pd.concat([p.flywheel, n.stores_t.p.cavern], axis=1)
    n.stores_t.q_set = q[["flywheel"]]
    n.links_t.p_set = pd.concat([frame("dcline", "pf_mw"), -p.electrolyser], axis=1)
    n.loads_t.q_set = n.loads_t.p_set[["city", "region"]] * np.tan(np.arccos(0.95))
    n.add("Generator", "slack of the hydrogen bus", bus="hydrogen")
    n.buses_t.v_mag_pu_set = vm[["north"]]
    assert n.pf(x_tol=1e-9).converged.iloc[:, 0].all()

    theirs = (n.buses_t.v_mag_pu * np.exp(1j * n.buses_t.v_ang))[vm.columns].to_numpy()
    ours = (vm * np.exp(1j * np.deg2rad(frame("bus", "va_deg")))).to_numpy()
    assert run.case.bus[0, col.BUS_TYPE] == col.REFERENCE
    assert theirs == pytest.approx(ours, abs=1e-6)
    assert n.generators_t.p.coal.to_numpy() == pytest.approx(p.coal.to_numpy(), abs=1e-3)
