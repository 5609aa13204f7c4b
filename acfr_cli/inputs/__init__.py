"""Readers that turn a study file and the files it names into a Study."""
