"""The SANE entry points, handles, descriptors and ring buffer. They know no scanner."""
