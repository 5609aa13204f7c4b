# Six hours of a schedule from another tool, on five buses.
network: grid.m
load:
  file: load.csv
  by: area
  unit: mw
generators:
  availability: [wind.csv]
  ramp: ramps.csv
dispatch:
  model: external
  file: schedule.csv
restore:
  may_start: [Peaker]
