"""``jaxmix check-device``: each kernel and a small fit on JAX's default device, against the CPU."""
