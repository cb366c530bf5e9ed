"""Stages over numpy bands. They know neither USB nor SANE."""
