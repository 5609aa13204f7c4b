"""Hand results to other tools."""
