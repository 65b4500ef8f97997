"""Compiled loops. They trust their callers: shapes and codes are checked in Python."""
