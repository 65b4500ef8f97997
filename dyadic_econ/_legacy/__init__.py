"""Turns what earlier versions saved into today's plain records, which _saving then reads.

Format 1 (version 0.1.0) was a pickle of the classes of its time. format1.py reads it into the
stand-ins of stand_ins.py and describes them as format 2's records, with the help of recipe.py and
foreign.py. format2.py brings format 2 (version 0.2.0) up to today's records, with the steps of
models.py and results.py. old_paths.py lets pickle.load find the module paths that those versions
wrote.

Nothing else in the package knows the old names or the old fields. This folder may use only _util,
errors and libraries, so that no change to today's classes can change how an old file is read.
"""
