"""The ways to an instrument: its addresses, and what pyvisa-py does with them."""

import importlib.util
import socketserver
import struct
import threading
from contextlib import closing

import pytest

from irs_drivers.meters.link import MeterLink, identity_of
from support.analysers import tidy
from support.common import refusal


def test_nuls_after_each_answer_are_passed_over(lab):
    (server := tidy(lab.serve("fsv"))).analyser.terminator = "\n\0\0"
    assert not lab.expect_fresh(lab.driver(server)).remarks


@pytest.mark.parametrize(
    ("address", "modules", "package"),
    [
        ("USB0::0x2A8D::0x0001::NONE::INSTR", ["usb"], "pyusb"),
        ("GPIB0::16::INSTR", ["gpib", "gpib_ctypes"], "gpib-ctypes"),
        ("VICP::127.0.0.1::INSTR", ["pyvicp"], "pyvicp"),
    ],
)
def test_an_address_that_needs_another_package_says_which(address, modules, package):
    if any(map(importlib.util.find_spec, modules)):
        pytest.skip("with that package, the address could reach a real instrument")
    assert f"pip install {package}" in refusal("run", "horn", "--set", f"meter.address={address}")


class OverlappedHislip(socketserver.StreamRequestHandler):
    """The handshake of a HiSLIP server that prefers overlapped mode. A header has a type, a code and a parameter."""

    def handle(self):
        answers = {0: (1, 1, 0x0100_0001), 17: (18, 0, 0), 15: (16, 0, 0)}
        while header := self.rfile.read(16):
            _, kind, _, _, size = struct.unpack("!2sBBIQ", header)
            payload = self.rfile.read(size)
            payload = payload if kind == 15 else b""  # the largest message is agreed as asked
            self.wfile.write(struct.pack("!2sBBIQ", b"HS", *answers[kind], len(payload)) + payload)


def test_opening_over_hislip_prints_nothing(capsys):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), OverlappedHislip) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        with closing(MeterLink(f"TCPIP::127.0.0.1::hislip0,{server.server_address[1]}::INSTR", "@py", 5)):
            server.shutdown()
    assert not capsys.readouterr().out


def test_each_instrument_behind_one_host_has_a_lock_of_its_own():
    devices = ["inst0::INSTR", "inst1", "hislip1::INSTR", "gpib0,16::INSTR", "gpib0,18::INSTR", "19542::SOCKET"]
    assert len({identity_of(f"TCPIP::127.0.0.1::{device}") for device in devices}) == len(devices)


@pytest.mark.parametrize(
    "names",
    [
        ["TCPIP0::localhost::inst0::INSTR", "tcpip::127.0.0.1::5025::SOCKET", "TCPIP::127.0.0.1::hislip0::INSTR"],
        ["TCPIP::127.0.0.1::INSTR", "TCPIP::127.0.0.1", "TCPIP::127.0.0.1::inst0"],
        ["GPIB0::16::INSTR", "GPIB::16"],
    ],
)
def test_the_names_of_one_instrument_share_a_lock(names):
    assert len(set(map(identity_of, names))) == 1
