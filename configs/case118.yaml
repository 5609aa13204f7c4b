# The paper's case IV: the IEEE 118-bus network over 8760 hours, dispatched on the DC model.
# The paper's data is not published, so the network is a reconstruction and the load is synthetic.
#
#   acfr check case118.yaml     says how every input is read
#   acfr run case118.yaml       runs the year; add --set periods.stop=168 for one week
#
# Paths are relative to this file. Only network, load.file and load.unit are needed.

# 172 buses, 240 branches and 54 units. MATPOWER, PSS/E and pandapower files all work here.
network: ../cases/case118_paper.m

# A slice of the periods, as in Python. null is the end.
periods: {start: 0, stop: null}

load:
  file: ../cases/load_year.csv
  by: system          # what the columns are: system | area | zone | bus
  unit: factor        # factor: times the case's load | mw: the total, split as in the case
  scale: 1.0          # the paper's k
  redistribute: null  # {spread: 0.2, seed: 1} gives the buses random shares of the same total

generators:
  ramp: 0.4           # share of a unit's size an hour, or a file: gen,up_mw_per_h,down_mw_per_h
  availability: []    # files of MW caps, a column a unit
  commitment: null    # a file of 0 and 1, a column a unit

dispatch:
  model: dc           # dc | lpf | external, with file: a schedule in MW, a column a unit

pfr:
  model: auto         # fast | exact | none; auto is none after lpf, and else fast
  margin: 0.05        # share of each V and Q range kept clear; 0 is the paper

limits:
  branch: mw          # what a rating limits: mw, as in the paper | mva
  tolerance: strict   # strict: 0.01% | practical: the paper's 0.5% on V, 1% on Q and flow

restore:
  may_start: []       # name patterns of idle units that restoration may start
  max_iterations: 30

solver: highs         # highs | clarabel | any other solver that cvxpy has installed
