"""The guardian's program. It is run as a script, and loads next to nothing unless the controller dies."""

import os
import signal
import sys


def main() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # a service manager sends these to the controller and to us alike
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    last = b""
    for line in sys.stdin.buffer:
        if line.endswith(b"\n"):
            last = line
    if not last:
        return

    import json

    orders = json.loads(last)
    sys.path[:] = orders["path"]

    from irs_drivers.guardian.rescue import Ward, rescue

    rescue([Ward(*ward) for ward in orders["wards"]])
    os._exit(0)  # a thread may still be stuck on a device that does not answer


if __name__ == "__main__":
    main()
