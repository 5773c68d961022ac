"""The programs that do the timing, each in a process of its own."""
