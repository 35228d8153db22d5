"""How a benchmark says whether a target was met."""


def mark(met: object) -> str:
    return "PASS" if met else "MISS"


def verdict(met: object, finding: str) -> None:
    print(f"{mark(met)}: {finding}", flush=True)
