"""A link's folder: a line for each case, the same as a table, and the samples."""

from pathlib import Path

from irs_testbed.files.disk import writing
from irs_testbed.files.records.captures import write_captures
from irs_testbed.files.records.folder import Folder, Line
from irs_testbed.files.records.shapes import LinkLine
from irs_testbed.files.records.table import table_text
from irs_testbed.method.estimation.capture import Capture

CASES, TABLE, PICTURE, SAMPLES = "cases.jsonl", "link.csv", "link.png", "samples"
_SENTENCES = ("simulated_devices", "warnings", "notes")


class LinkFolder(Folder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._rows: list[Line] = []

    def keep_samples(self, stem: str, capture: Capture) -> None:
        with writing(self.path):
            (self.path / SAMPLES).mkdir(exist_ok=True)
            write_captures(self.path / SAMPLES / stem, [capture])

    def add(self, line: Line) -> None:
        self.append(CASES, line)
        self._rows.append(_row_of(line))
        self.write(TABLE, table_text(self._rows[0], self._rows))

    def lines(self) -> list[Line]:
        return list(self.entries(CASES, LinkLine))


def _row_of(line: Line) -> Line:
    figures = {key: value for key, value in line.items() if not isinstance(value, list | dict)}
    true = {f"true_{key}": line.get("truth", {}).get(key) for key in ("snr_db", "rate")}
    return figures | true | {key: " ".join(line[key]) for key in _SENTENCES}
