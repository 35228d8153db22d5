"""Files to the types of `jaxmix.data`, and results to files: one module a format."""
