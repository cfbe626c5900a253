"""ADALM-PLUTO (AD9361) through pyadi-iio and libiio 0.x. See the AD9361 Linux driver's documentation."""
