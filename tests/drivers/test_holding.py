import os
import subprocess
import sys

import pytest

from irs_drivers.errors import BusyError
from irs_drivers.holding import hold
from irs_testbed import Bench

TAKE = "import sys; from irs_drivers.holding import hold; hold('Radio', sys.argv[1]).__enter__()"


def test_a_process_with_another_temporary_folder_is_kept_out(tmp_path):
    def taken():
        command = [sys.executable, "-c", TAKE, str(tmp_path)]
        return subprocess.run(command, env=os.environ | {"TMPDIR": str(tmp_path)}, capture_output=True, text=True)

    with hold("Radio", str(tmp_path)):
        refusal = taken().stderr
    assert f"process {os.getpid()}" in refusal and "Close the Bench" not in refusal and taken().returncode == 0


def test_a_second_bench_in_one_process_is_told_to_close_the_first(tmp_path):
    (tmp_path / "mine.py").write_text("from irs_testbed import Board\nclass Mine(Board): pass")
    keys = {"surface.protocol": "mine.py:Mine", "surface.link": str(tmp_path / "port")}
    with Bench("room", keys, surface_only=True), pytest.raises(BusyError, match=r"very process\. Close the Bench"):
        Bench("room", keys, surface_only=True)
    Bench("room", keys, surface_only=True).close()
