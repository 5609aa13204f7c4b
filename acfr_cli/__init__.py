"""Restore generation schedules to AC feasibility."""
