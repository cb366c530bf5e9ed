"""pyscan: a SANE backend whose drivers are written in Python.

Every device listing on the machine imports this package, so it imports nothing itself.
Programs that want scans as numpy arrays use `pysane_backend.api`.
"""

__version__ = "0.1.0"
