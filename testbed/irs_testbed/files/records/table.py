"""Results as CSV, for spreadsheets and scripts alike."""

import csv
import io
import json
from collections.abc import Iterable
from typing import Any

from irs_testbed.files.records.folder import Line


def table_text(columns: Iterable[str], rows: Iterable[Line]) -> str:
    writer = csv.DictWriter(text := io.StringIO(), list(columns), lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value
