"""VCF files with more than GT, and the other formats that carry the same fields."""

import numpy as np

from tests.io import files


def vcf(data, path, *, bar="/", by_call=None, filters=None, info=None, declared=True):
    """``by_call`` has texts or numbers [people, markers] under FORMAT keys; ``info`` has [markers]."""
    path = files.vcf(data, path, bar)
    by_call = by_call or {}
    info = info or {}
    lines = path.read_text().splitlines()
    n_header = sum(line.startswith("#") for line in lines)
    records = [line.split("\t") for line in lines[n_header:]]
    for j, fields in enumerate(records):
        fields[6] = "." if filters is None else filters[j]
        fields[7] = ";".join(f"{key}={values[j]}" for key, values in info.items()) or "."
        fields[8] = ":".join(["GT", *by_call])
        for values in by_call.values():
            fields[9:] = [
                f"{cell}:{value}" for cell, value in zip(fields[9:], values[:, j], strict=True)
            ]

    types = {"DS": "Float"}
    declarations = [
        *(
            f'##FORMAT=<ID={key},Number=.,Type={types.get(key, "Integer")},Description="">'
            for key in by_call
        ),
        *(f'##INFO=<ID={key},Number=1,Type=Float,Description="">' for key in info),
        *(f'##FILTER=<ID={name},Description="">' for name in ("LowQual", "GENOTYPED")),
    ]
    header = [lines[0], *(declarations if declared else []), *lines[1:n_header]]
    path.write_text("\n".join([*header, *map("\t".join, records)]) + "\n")
    return path


def undeclared_vcf(data, path, **fields):
    return vcf(data, path, declared=False, **fields)


def bcf(data, path, **fields):
    import cyvcf2

    reader = cyvcf2.VCF(str(vcf(data, path, **fields)))
    writer = cyvcf2.Writer(str(path.with_suffix(".bcf")), reader, mode="wb")
    for record in reader:
        writer.write_record(record)
    writer.close()
    return path.with_suffix(".bcf")


def vcz(data, path, *, bar="/", by_call=None, filters=None, info=None):
    import zarr

    path = files.vcz(data, path, bar)
    arrays = {
        f"variant_{key}": np.where(np.equal(values, "."), "nan", values).astype(np.float32)
        for key, values in (info or {}).items()
    }
    for key, values in (by_call or {}).items():
        cells = [
            [cell.replace(".", "-1").split(",") for cell in row] for row in values.T.astype(str)
        ]
        arrays[f"call_{key}"] = np.array(cells).astype(np.int32)
    if filters is not None:
        names = ["PASS", "LowQual", "GENOTYPED"]
        arrays["filter_id"] = np.array(names)
        arrays["variant_filter"] = np.array([[name in text for name in names] for text in filters])
    group = zarr.open_group(path, mode="a", zarr_format=2)
    for name, values in arrays.items():
        zarr.create_array(group.store, name=name, data=values, zarr_format=2)
    return path


def pgen(data, path, *, filters, info):
    path = files.pgen(data, path)
    entries = [
        ";".join(["AF=0.5", *(f"{key}={values[j]}" for key, values in info.items())])
        for j in range(len(filters))
    ]
    sites = zip(data.chrom, data.bp, data.names, *data.alleles.T, filters, entries, strict=True)
    header = ["#CHROM", "POS", "ID", "REF", "ALT", "FILTER", "INFO"]
    files.table(path.with_suffix(".pvar"), [["##source=test"], header, *sites])
    return path
