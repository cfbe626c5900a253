"""A survey's random patterns from recordings: each slot stands for one measurement."""

from dataclasses import replace

import numpy as np

from irs_drivers.radio import rail_of
from irs_testbed.control.measuring import Measurer
from irs_testbed.method.estimation.capture import Capture
from irs_testbed.method.estimation.tone import peak_of
from irs_testbed.method.model import Excitation, Layout, Measurement
from irs_testbed.method.ndarrays import Complex
from irs_testbed.method.sounding.faults import BadRecording, Flaw
from irs_testbed.method.sounding.slots import Slots, samples_for, slots_of


def slot_values(
    measurer: Measurer, excitation: Excitation, like: Measurement, sample_rate_hz: float, settle_s: float
) -> Complex:
    """Slots x entries, of the first user and in the form of the single measurement `like`. It raises `BadRecording`."""
    trial = measurer.record(excitation, samples_for(excitation.schedule, sample_rate_hz), uplink=like.link.is_uplink)
    if not (capture := (trial.captures or trial.recordings)[0]):
        raise BadRecording(Flaw.NO_CARRIER)
    if capture.full_scale and peak_of(capture.iq) >= rail_of(capture.full_scale):
        raise BadRecording(Flaw.CLIPPED)
    heard = []
    for each in slots_of(capture, excitation, settle_s):
        if isinstance(each, Flaw):
            raise BadRecording(each)
        heard.append(each)
    return _joined(capture, heard, like) if like.link.is_uplink else np.abs(_in_order(heard[0])).astype(complex)


def slots_as_measurements(
    layout: Layout, excitation: Excitation, like: Measurement, values: Complex
) -> list[Measurement]:
    is_data = ~excitation.schedule.is_pilot
    pairs = zip(excitation.states(layout, is_data), values[is_data], strict=True)
    return [replace(like, states=states, values=own) for states, own in pairs]


def _joined(capture: Capture, heard: list[Slots], like: Measurement) -> Complex:
    """Slots x entries. As in a capture, radios that hear the same antenna are turned to agree on it."""
    columns: dict[int, Complex] = {}
    for antennas, slots in zip(capture.channels or [range(len(capture.iq))], heard, strict=True):
        values = _in_order(slots)
        for antenna, column in zip(antennas, values.T, strict=True):
            if antenna in columns:
                values = values * np.exp(1j * np.angle(columns[antenna] * column.conj()))[:, None]
                break
        columns = dict(zip(antennas, values.T, strict=True)) | columns
    return np.column_stack([columns[antenna] for antenna in np.abs(like.beams).argmax(axis=1).tolist()])


def _in_order(slots: Slots) -> Complex:
    return slots.values[np.argsort(slots.numbers)]
