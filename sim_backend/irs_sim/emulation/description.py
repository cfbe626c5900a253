"""The XML in which iiod lists its devices, their channels and their attributes."""

from collections.abc import Iterable, Mapping
from xml.etree.ElementTree import Element, SubElement, tostring

Address = tuple[str, str, str, str]
"""Device; INPUT, OUTPUT, DEBUG or nothing; channel; attribute."""

_ELEMENTS = {
    "context": ("(device|context-attribute)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel|attribute|debug-attribute)*", "id name"),
    "channel": ("(scan-element?,attribute*)", "id type"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}


def describe(
    facts: Mapping[str, str],
    names: Mapping[str, str],
    streams: Iterable[tuple[str, str, int]],
    pairs: int,
    attributes: Iterable[Address],
) -> bytes:
    """`names` is by device id. Each of `streams` is a device, a side and its bits, and has `pairs` of I and Q."""
    context = Element("context", name="network", description="Emulated ADALM-PLUTO")
    for name, value in facts.items():
        SubElement(context, "context-attribute", name=name, value=value)
    devices = {key: SubElement(context, "device", id=key, name=name) for key, name in names.items()}
    channels: dict[tuple[str, str, str], Element] = {}

    def channel_at(device: str, side: str, channel: str) -> Element:
        if (device, side, channel) not in channels:
            channels[device, side, channel] = SubElement(devices[device], "channel", id=channel, type=side.lower())
        return channels[device, side, channel]

    for device, side, bits in streams:
        for index in range(2 * pairs):
            parent = channel_at(device, side, f"voltage{index}")
            SubElement(parent, "scan-element", index=str(index), format=f"le:S{bits}/16>>0")
    for device, side, channel, name in attributes:
        parent = channel_at(device, side, channel) if channel else devices[device]
        SubElement(parent, "debug-attribute" if side == "DEBUG" else "attribute", name=name)
    rules = "".join(  # without them, libxml2 complains on standard error
        f"<!ELEMENT {tag} {content}><!ATTLIST {tag}{''.join(f' {key} CDATA #IMPLIED' for key in keys.split())}>"
        for tag, (content, keys) in _ELEMENTS.items()
    )
    return f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{rules}]>'.encode() + tostring(context)
