"""The maths: arrays in, values out. Nothing here reads a file or touches a device."""
