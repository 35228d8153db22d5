"""The names under which summaries and traces show a parameter's draws. Imports no matplotlib."""

import numpy as np
import xarray as xr


def draws_by_name(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """The draws of each scalar parameter as [chains, draws], under a name such as alpha[AFR]."""
    by_name = {}
    for name, variable in posterior.items():
        draws = variable.to_numpy()
        labels_by_dim = [variable[dim].to_numpy() for dim in variable.dims[2:]]
        for index in np.ndindex(draws.shape[2:]):
            labels = [
                str(dim_labels[i]) for dim_labels, i in zip(labels_by_dim, index, strict=True)
            ]
            full_name = f"{name}[{','.join(labels)}]" if labels else str(name)
            by_name[full_name] = draws[:, :, *index]
    return by_name
