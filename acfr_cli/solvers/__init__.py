"""The sparse program type with its back ends, and the Newton kernel."""
