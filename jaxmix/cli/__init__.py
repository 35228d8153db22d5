"""The command line: flags to calls of the public API."""
