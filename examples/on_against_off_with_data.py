"""What does the surface do for data?

After one cycle, frames of known bits go to the user with the surface parked, and then with the design. The band is
wide enough for the walls' echoes to show in it.
"""

from irs_testbed import Bench

WIDE = {"radio.sample_rate_hz": 20_000_000}

with Bench("office", WIDE) as bench:  # or your own bench file
    link = bench.link()
print(link)

for case in link.cases:
    print(f"{case.pattern:9} {case.modulation:7} {case.bit_errors:6} errors in {case.bits} bits")

link.plot().savefig("on_against_off_with_data.png", dpi=200)
