"""One cycle, from the first capture to the confirmed push. It starts in controller.py."""
