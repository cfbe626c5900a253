"""The bench file: its keys, how it is read, and what follows from it."""

from irs_testbed.files.bench.base_station import array_of, radio_settings, spacing_of
from irs_testbed.files.bench.cell_table import cell_warnings
from irs_testbed.files.bench.loading import load_config, shipped_benches
from irs_testbed.files.bench.places import Place, checked_user, hidden_from, position_of
from irs_testbed.files.bench.schema import Config
from irs_testbed.files.bench.surface import checked_pattern, layout_of, tiles_of

__all__ = [
    "Config", "Place", "array_of", "cell_warnings", "checked_pattern", "checked_user", "hidden_from", "layout_of",
    "load_config", "position_of", "radio_settings", "shipped_benches", "spacing_of", "tiles_of",
]  # fmt: skip
