"""Stage order, chunks, workers and the reuse of finished work."""
