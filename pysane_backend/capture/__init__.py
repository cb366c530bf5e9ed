"""Readers for USB recordings. Decoding uses the drivers' own protocol modules."""
