"""The bytes of the framed protocol, which docs/reference/framed-protocol.md specifies."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np
from cobs import cobs

from irs_drivers.board import Codes

VERSION = 1
HELLO, SET, GET, CHECK = 0x01, 0x02, 0x03, 0x04
LIMITS, COLUMNS, PLAY, STOP = 0x05, 0x06, 0x07, 0x08
REPLY, REFUSED = 0x80, 0xFF
UNKNOWN_TYPE, WRONG_LENGTH, WRONG_VALUE, OTHER_PATTERN, OTHER_COLUMNS = 1, 2, 3, 4, 5
IDLE, STOPPED, TIMED_OUT, LATE = 0, 1, 2, 3
GREETING = struct.Struct("<BHHB")
"""Version, rows, columns, bits."""
SHORTEST_SLOTS = struct.Struct("<HH")
"""In microseconds, without columns and with them; 0 for none."""
PLAY_HEAD = struct.Struct("<HHHHI4sB4s")
"""Seed, first row, slots, microseconds, limit, the first pattern's CRC, whether grouped, the columns' CRC."""
STOP_REPORT = struct.Struct("<BIHH4s")
"""How the play ended, the slots played, their two sums, the CRC of the pattern that is held."""

CRC_BYTES = 4
COLUMNS_PER_REQUEST = 128

_HEAD = struct.Struct("<BH")


@dataclass(frozen=True)
class Frame:
    kind: int
    sequence: int
    body: bytes = b""

    def encode(self) -> bytes:
        """The leading zero ends whatever fragment the receiver holds."""
        message = _HEAD.pack(self.kind, self.sequence) + self.body
        return b"\0" + cobs.encode(message + digest(message)) + b"\0"


def decode(between_zeros: bytes) -> Frame | None:
    """None for anything but a whole, undamaged frame."""
    try:
        data = cobs.decode(between_zeros)
    except cobs.DecodeError:
        return None
    if len(data) < _HEAD.size + CRC_BYTES or digest(data[:-CRC_BYTES]) != data[-CRC_BYTES:]:
        return None
    kind, sequence = _HEAD.unpack_from(data)
    return Frame(kind, sequence, data[_HEAD.size : -CRC_BYTES])


def digest(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(CRC_BYTES, "little")


def packed_length(elements: int, bits: int) -> int:
    return -(-elements * bits // 8)


def pack(codes: Codes, bits: int) -> bytes:
    """One stream of bits, the most significant first, filled up with zeros."""
    return np.packbits(np.unpackbits(codes[:, None], axis=1)[:, 8 - bits :]).tobytes()


def unpack(data: bytes, elements: int, bits: int) -> Codes:
    stream = np.unpackbits(np.frombuffer(data, np.uint8), count=elements * bits)
    return np.right_shift(np.packbits(stream.reshape(elements, bits), axis=1)[:, 0], 8 - bits)
