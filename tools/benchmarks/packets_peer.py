"""GNU Radio's own OFDM transmitter and receiver, on files. It runs under the system's Python, which has GNU Radio.

packets_peer.py send PACKETS SAMPLES      writes the samples of those packets
packets_peer.py receive SAMPLES PACKETS   writes the packets that pass their checksum
"""

import sys

from gnuradio import blocks, digital, gr

PACKET_BYTES, IDLE_SAMPLES = 96, 400  # with no gap between packets, the receiver loses some at any SNR
LENGTH_TAG = "packet_len"


def send(packets: str, samples: str) -> None:
    graph = gr.top_block()
    graph.connect(
        blocks.file_source(gr.sizeof_char, packets),
        blocks.stream_to_tagged_stream(gr.sizeof_char, 1, PACKET_BYTES, LENGTH_TAG),
        digital.ofdm_tx(packet_length_tag_key=LENGTH_TAG, bps_payload=2),
        digital.burst_shaper_cc([], 0, IDLE_SAMPLES, False, LENGTH_TAG),
        blocks.file_sink(gr.sizeof_gr_complex, samples),
    )
    graph.run()


def receive(samples: str, packets: str) -> None:
    graph = gr.top_block()
    graph.connect(
        blocks.file_source(gr.sizeof_gr_complex, samples),
        digital.ofdm_rx(packet_length_tag_key=LENGTH_TAG, bps_payload=2),
        blocks.file_sink(gr.sizeof_char, packets),
    )
    graph.run()


if __name__ == "__main__":
    {"send": send, "receive": receive}[sys.argv[1]](*sys.argv[2:])
