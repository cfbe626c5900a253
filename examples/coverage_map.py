"""Where in the room does the signal go?

The best pattern for one desk is held, while the receiver visits a grid at the desk's height. A simulated one goes there
by itself. For a real one, add `call=carry`: a function of x and z that drives your positioner, or asks you to move it.
"""

from irs_testbed import Bench

DESK_M = [1.0, 0, 2.5]  # the surface is at the origin, and faces along z
GRID_M = {"x_m": "-0.4:2:0.08", "z_m": "1.4:3.6:0.1"}
ROOM = {"sim.direct_loss_db": 30, "model.direct_loss_db": 30, "sim.reading_snr_db": None}

with Bench("horn", ROOM) as bench:  # or your own bench file
    scan = bench.scan(values=GRID_M, user=DESK_M, refine=True, read_parked=True)
print(scan)

figure = scan.plot()
for axes in figure.axes[:-1]:  # the last is the colour bar
    axes.plot(DESK_M[0], DESK_M[2], "o", color="red", fillstyle="none", markersize=10, label="desk")
figure.axes[0].legend(loc="upper left")
figure.savefig("coverage_map.png", dpi=200)
