"""Writes objects as a tree of arrays and plain values, and reads them back.

schema.py declares the format. records.py holds the writer and the reader, which leave pandas'
objects to frames.py and the user's own to pickling.py. saving.py adds the format's number and a
checksum, and holds load.

This folder may use _legacy, _util and errors. It knows no class above it: each registers under a
record's name, with the decorator in _util/saved.py.
"""
