"""How many people a tile of the HMM holds, and the memory that it takes.

The kernels and the estimate of a fit's memory both need these, and the estimate imports no JAX.
"""

CPU_TILE_PEOPLE = 256  # one chromosome of so many stays in cache
ACCELERATOR_CHAINS = 4  # the most that run side by side on a GPU

_FLOAT32 = 4
_SHARE_FOR_TILES = 0.5  # of a GPU's memory; the rest is for the genotypes and the sums


def tile_bytes(n_cells: int, n_populations: int) -> int:
    """A bound on what one chain holds for a tile of so many people times loci."""
    return _FLOAT32 * n_cells * (4 * n_populations**2 + 16)


def accelerator_tile_people(device_bytes: int, n_loci: int, n_populations: int) -> int:
    """The people in a tile of the whole genome, on a device with this much memory."""
    for_one_chain = _SHARE_FOR_TILES * device_bytes / ACCELERATOR_CHAINS
    return max(1, int(for_one_chain // tile_bytes(n_loci, n_populations)))
