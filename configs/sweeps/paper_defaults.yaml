# The four cases of paper_cases.yaml with acfr's defaults: the strict tolerance, and a 5% margin in PFR.

variants:
  - {name: I, study: case30_lpf.yaml}
  - {name: II, study: case30.yaml}
  - {name: III, study: case118_lpf.yaml}
  - {name: IV, study: case118.yaml}
  # The margin alone, under the paper's tolerance. Only the DC cases have a PFR stage.
  - {name: II-margin, study: case30.yaml, set: {limits.tolerance: practical}}
  - {name: IV-margin, study: case118.yaml, set: {limits.tolerance: practical}}
