"""How much does the surface gain over the parked one, and over what band?

One pattern is found at the bench's own carrier, and held while the analyser steps through the band.
"""

import matplotlib.pyplot as plt

from irs_testbed import Bench

CHAMBER = {"sim.rician_k": 1e5, "sim.direct_loss_db": 27, "sim.reading_snr_db": 60}  # few echoes, and little noise

with Bench("horn", CHAMBER) as bench:  # or your own bench file
    scan = bench.scan(carrier_hz="4e9:7e9:100e6", user="az=-10,el=0,d=3", refine=True, read_parked=True)
print(scan)

carrier_ghz = scan.carrier_hz / 1e9
figure, (levels, gain) = plt.subplots(2, sharex=True, figsize=(5, 4.8), layout="constrained")
levels.plot(carrier_ghz, scan.power_db, ".-", label="pattern held")
levels.plot(carrier_ghz, scan.parked_db, ".-", color="grey", label="surface parked")
levels.set(ylabel="S21 (dB)", title=f"Simulated: {', '.join(scan.simulated_devices) or 'nothing'}")
levels.legend(loc="center", bbox_to_anchor=(0.5, 0.42))
gain.plot(carrier_ghz, scan.power_db - scan.parked_db, ".-", color="black")
gain.set(xlabel="carrier (GHz)", ylabel="gain over parked (dB)")
figure.savefig("gain_against_frequency.png", dpi=200)
