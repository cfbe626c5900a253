"""The folders that runs and sweeps leave. docs/records.md describes them."""
