"""The command line: flags to calls of the public functions.

Every module here is imported for ``jaxmix --help``, which must be quick. So a command reaches its
analysis through the lazy names of ``jaxmix``, or imports it when it runs.
"""
