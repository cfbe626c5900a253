"""From power readings to better states and weights. Nothing here sees a device or the simulator."""
