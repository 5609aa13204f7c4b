# The paper's table 3: case III under lighter and heavier load.

study: case118_lpf.yaml

# The paper's tolerance. Its other setting, no margin, does not matter here: an LPF dispatch needs no PFR.
set: {limits.tolerance: practical}

# A variant for each value. With several keys, one for each combination.
grid:
  load.scale: [0.8, 0.9, 1.0, 1.025, 1.05, 1.1]
