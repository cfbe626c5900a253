"""The bench file: its keys, how it is read, and what follows from it."""

from irs_testbed.files.bench.loading import load_config, shipped_benches
from irs_testbed.files.bench.schema import Config

__all__ = ["Config", "load_config", "shipped_benches"]
