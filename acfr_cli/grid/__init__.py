"""The network and its physics, as arrays in per unit and radians."""
