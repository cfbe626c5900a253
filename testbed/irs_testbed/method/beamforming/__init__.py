"""From the position of the user to transmit weights and cell states. Arrays in, values out."""
