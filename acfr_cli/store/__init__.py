"""The run folder: Parquet tables, the manifest, the lock and atomic writes."""
