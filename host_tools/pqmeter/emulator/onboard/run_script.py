"""The main.py of a Pico that runs one script, and tells the host how it ended."""

import sys
from time import sleep_ms  # type: ignore[attr-defined]

import probe

while not probe.usb_ready():
    sleep_ms(1)
sleep_ms(2)
status = 0
try:
    # Not an import, which would take a tenth of the stack.
    with open("script.py") as file:
        code = compile(file.read(), "script.py", "exec")
    del file  # its kilobyte is the script's to use
    exec(code, {"__name__": "__main__"})
except BaseException as error:
    sys.print_exception(error)  # type: ignore[attr-defined]
    status = 1
sleep_ms(5)  # for the last packets on USB
probe.leave(status)
