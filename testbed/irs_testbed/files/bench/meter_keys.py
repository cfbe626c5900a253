"""The `[meter]` section. docs/meters.md says what each key means."""

from irs_testbed.files.bench.values import Section


class Meter(Section):
    address: str | None = None
    function: str | None = None
