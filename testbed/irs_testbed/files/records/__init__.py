"""The folders that runs and sweeps leave. docs/reference/records.md describes them."""
