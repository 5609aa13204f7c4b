# The paper's table 4: case III with the same system load, shared among the buses at random.

study: case118_lpf.yaml

set:
  limits.tolerance: practical    # the paper's
  load.redistribute.spread: 0.2  # each bus within 20% of its share; the paper does not give its spread

variants:
  - {name: i, set: {load.redistribute.seed: 1}}
  - {name: ii, set: {load.redistribute.seed: 2}}
  - {name: iii, set: {load.redistribute.seed: 3}}
  - {name: iv, set: {load.redistribute.seed: 4}}
  - {name: v, set: {load.redistribute.seed: 5}}
