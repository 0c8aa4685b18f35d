"""The only code that touches ctypes or starts the binary."""
