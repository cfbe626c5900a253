"""One open bench: its cycle, its survey and its check-up, and the recorder that listens to them."""
