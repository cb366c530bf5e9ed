"""Registering pyscan with the system's SANE, and finding out why it does not work."""
