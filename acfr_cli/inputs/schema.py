"""The study file's keys. The study reference in the docs is generated from these models."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Periods(Section):
    start: int = 0
    """First period to run, counted from 0 as in a Python slice."""
    stop: int | None = None
    """The period after the last; by default the end."""
    chunk: int | None = Field(None, ge=8)
    """Periods in a unit of work, and the longest ramp window; by default chosen from the network's size."""


class Dispatch(Section):
    model: Literal["dc", "lpf", "external"] = "dc"
    """Least cost on the DC or the LPF model, or a schedule from another tool."""
    file: str | None = None
    """The external schedule: MW, a column a unit."""
    segments: int = Field(32, ge=1, le=1000)
    """Segments of a quadratic cost curve under HiGHS. Other solvers take the exact curve."""


class Pfr(Section):
    model: Literal["auto", "fast", "exact", "none"] = "auto"
    """How voltages are chosen for the first power flow; `auto` is `none` after LPF, and else `fast`."""
    margin: float = Field(0.05, ge=0, lt=0.5)
    """Share of each voltage and reactive range that PFR keeps clear at both ends; 0 is the paper."""


class Limits(Section):
    branch: Literal["mw", "mva"] = "mw"
    """What a branch's rating limits, at both ends. A rating of 0 is unlimited."""
    tolerance: Literal["strict", "practical"] = "strict"
    """`strict` allows 0.01% beyond a limit; `practical` the paper's 0.5% on voltage and 1% on Q and flow."""


class Weights(Section):
    p: Positive = 1.0
    """Cost of moving a unit by 1 MW."""
    q: Positive = 1.0
    """Cost of moving a unit by 1 MVAr."""
    units: dict[str, Positive] = {}
    """Name pattern to a factor on both costs; the last pattern that matches a unit counts."""


class Restore(Section):
    may_start: list[str] = []
    """Name patterns of idle units that restoration may start."""
    hold: list[str] = []
    """Name patterns of units whose active output stays at the dispatch."""
    hold_storage: bool = True
    """In an external schedule, also hold storage and pumps: units with a negative minimum or output."""
    weights: Weights = Weights()
    phased: bool = True
    """Move only violating periods (TPFSR). `false` lets every period move (FSR)."""
    max_iterations: int = Field(30, ge=0)
    """Most LP steps in one attempt on a period."""
    k_p: Positive | None = None
    """The paper's limit on one step of P, as a share of the unit's output."""
    k_q: Positive | None = None
    """The same for Q."""
    delta: float = Field(1e-6, ge=0)
    """A window has stalled when a step can lower its violation rate by no more than this."""


class Cluster(Section):
    kind: Literal["slurm", "pbs"]
    """The batch system on which to start Dask workers."""
    jobs: int = Field(1, ge=1)
    """Batch jobs to submit."""
    cores: int = Field(1, ge=1)
    """Cores of each job."""
    memory: str = "4GB"
    """Memory of each job."""
    wait_seconds: Positive = 3600
    """How long to wait for the first worker."""
    options: dict[str, Any] = {}
    """More arguments for dask-jobqueue: `queue`, `account`, `walltime` or `interface`."""


class StudyConfig(Section):
    network: str
    """The network file."""
    periods: Periods = Periods()
    dispatch: Dispatch = Dispatch()
    pfr: Pfr = Pfr()
    limits: Limits = Limits()
    restore: Restore = Restore()
    solver: str = "highs"
    """`highs`, `clarabel`, or any other solver that cvxpy has installed."""
    cluster: Cluster | None = None
