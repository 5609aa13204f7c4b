"""What is made from finished runs: verification, the HTML report, comparisons, sweeps and exports."""
