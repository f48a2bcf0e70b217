"""The versions of the package, and of its results."""

__version__ = "0.1.0"

# Part of every result's key. Raise it with any change to the samples that a job gives, or to the work folder of an
# unfinished result: a job resumes across releases that share it, and no others.
NUMERICS = 9
# Raise it, and NUMERICS, when the same input gives another survey store. A job then ingests its input again.
READING = 4
