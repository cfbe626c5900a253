"""From measurements to better states and weights. Nothing here sees a device or the simulator.

A measurement is E complex values y that share a phase: one reading, or the coherent antennas of a capture. With a
reflection x_m for each element, and the weights or the antenna b_e of entry e,

    y_e = exp(j phi) u b_e . (d + sum_m x_m c_m) + noise,        c_m = a_m(p) g_m s_m

    phi     unknown and new in each measurement, but 0 for an S21                       `Measurement.is_held`
    u       the value that a perfect focus gives                                        `unit`
    d       the direct path at each antenna                                             `direct`
    a_m(p)  the phase of the line of sight from element m to the place p                `ForwardModel.waves`
    g_m     the field from each antenna on element m, scaled so that a focus gives 1    `ForwardModel.lit`
    s_m     1 by line of sight; the rest is multipath                                   `shape`

The noise's power is n q B. Here n is 10^(-`model.reading_snr_db` / 10), q is a factor that is estimated (`noisier`),
and B = (1 + rms d)^2 is the best power (`best`). Three measurements in a hundred are expected to be outliers, with
noise of power B.
"""
