"""Readings and commands in, estimates and alerts out: no sockets, clocks or disks."""
