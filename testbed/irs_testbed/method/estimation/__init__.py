"""From samples to the direction and position of the user. Arrays in, values out."""
