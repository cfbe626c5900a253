"""The one way to measure. The cycle, the survey, calibration, `doctor` and scripts all go through it."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from irs_drivers.errors import DeviceError
from irs_testbed.control.recorder import Recorder
from irs_testbed.devices.array import CARRIER
from irs_testbed.devices.rig import Devices
from irs_testbed.devices.surface import Work
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.model import Excitation
from irs_testbed.method.ndarrays import Complex, Integers
from irs_testbed.method.trial import Trial

Digest = Callable[[Trial], object]
Progress = Callable[[int, int], None]
"""Is told how many measurements have been taken, and how many there will be at most."""
Result = TypeVar("Result")


class Measurer:
    """It knows what is on the surface and the transmitter, and writes each trial into the run's record, if any."""

    def __init__(self, devices: Devices, recorder: Recorder | None = None) -> None:
        self.devices, self._recorder = devices, recorder
        self._states: Integers | None = None
        self._weights: Complex | None = None

    def show(self, states: Integers, meanwhile: Sequence[Work] = ()) -> None:
        self._states = states
        self.devices.show(states, meanwhile)

    def send(self, weights: Complex, waveform: Complex = CARRIER) -> None:
        self.devices.send(weights, waveform)
        self._weights = weights

    def listen(self, states: Integers | None = None, digest: Digest | None = None) -> Trial:
        """Capture each user, under these states or else the present ones.

        `digest` may run while the capture is still being confirmed. Its last call is with the trial that is returned.
        """
        shown = self._states = self._states if states is None else states
        digested: list[Trial] = []

        def preview(capture: Capture) -> None:
            assert digest
            digest(trial := Trial(shown, captures=[capture]))
            digested.append(trial)  # only now, so that a failure is met again once the capture is confirmed

        captures = self.devices.capture(states, preview if digest else None)
        if digested and digested[-1].captures[0] is captures[0]:
            return self._recorded(digested[-1])
        trial = self._recorded(Trial(shown, captures=captures))
        if digest:
            digest(trial)
        return trial

    def read(self, states: Integers | None = None) -> Trial:
        """Read at each user, under the weights last sent, and these states or else the present ones."""
        self._states = self._states if states is None else states
        return self._recorded(Trial(self._states, self._weights, readings=self.devices.read(states)))

    def record(self, excitation: Excitation, samples: int, *, uplink: bool) -> Trial:
        """While the surface plays, at the array or else at each user. The surface is left on the first pattern."""
        self._states, heard = excitation.first, self.devices.record(excitation, samples, uplink=uplink)
        if uplink:
            return self._recorded(Trial(None, captures=heard, excitation=excitation))
        return self._recorded(Trial(None, self._weights, excitation=excitation, recordings=heard))

    def receive(self, states: Integers, samples: int, user: int) -> Trial:
        """Record the waveform last sent at one user, under these states."""
        self._states = states
        return self._recorded(Trial(states, self._weights, recordings=self.devices.receive(states, samples, user)))

    def shortest_slot_s(self, *, uplink: bool) -> float:
        slot_s = self.devices.shortest_slot_s(uplink=uplink)
        if self._recorder and slot_s < math.inf:
            self._recorder.shortest_slots_s["uplink" if uplink else "downlink"] = slot_s
        return slot_s

    def begin_alignment(self) -> list[list[int]]:
        radios = self.devices.begin_alignment()
        if radios and self._recorder:
            self._recorder.unaligned = radios
        return radios

    def _recorded(self, trial: Trial) -> Trial:
        if self._recorder:
            self._recorder.add(trial)
        return trial


def of_user(results: Sequence[Result | None], user: int) -> Result:
    if (result := results[user]) is None:
        raise DeviceError(f"User {user} has no terminal or meter that answers.")
    return result
