"""The edge agent: reads instruments, spools their readings and publishes them.

A reading passes through, in order:

1. `transports` and `instruments`: bytes from a port, decoded into samples. Or `following`: rows of a file.
2. `polling` and `slots`: the samples of one interval become one reading.
3. `intake`: its true time (`timekeeper`), calibration and flags (`quality`), local alarms (`portable`).
4. `recorder` and `spool`: onto the disk.
5. `outbox` and `uplink`: to the server, until it sends a receipt.

`agent` wires these together. "Elapsed time" is time since the machine started, which never steps.

To add:

- a kind of port, write a `Transport` that feeds an `Inbox`, and list it in `transports/__init__.py`;
- a protocol, write a `Profile` and a `Driver` with no I/O, and list it in `instruments/profiles.py`;
- readings that are not polled, write a `Source`, and make it in `sources.py`;
- a simulator, write a `Device` for `serve_pty` or `serve_tcp`, and list it in `simulators/registry.py`;
- a command, write a module in `cli/`, and list it in `cli/main.py`.
"""

import h2swatch_compat

h2swatch_compat.install()
