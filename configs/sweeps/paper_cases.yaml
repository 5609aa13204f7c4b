# The paper's table 2: two networks, each dispatched on the LPF and on the DC model.
#
#   acfr sweep paper_cases.yaml     runs four years; add --set periods.stop=168 for a week of each

# Overrides for every variant, with the keys of --set. These are the paper's settings.
set:
  limits.tolerance: practical  # 0.5% on voltage, 1% on Q and flow
  pfr.margin: 0                # PFR may sit on the limits

# A variant may have a name, a study and a `set` of its own. A study is a path from this file, or a bundled name.
variants:
  - {name: I, study: case30_lpf.yaml}
  - {name: II, study: case30.yaml}
  - {name: III, study: case118_lpf.yaml}
  - {name: IV, study: case118.yaml}
