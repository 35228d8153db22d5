"""``jaxmix check-device`` passes a sound device, and finds the faults that are planted in one."""

import itertools
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from click.testing import CliRunner

from jaxmix.cli.main import main
from jaxmix.device_check import small_fit as fit_check
from jaxmix.device_check import text
from jaxmix.device_check.catalogue import CHECKS, FIT
from jaxmix.device_check.comparison import compare, passed
from jaxmix.device_check.measuring import Check, Measured, measure, timed
from jaxmix.device_check.tolerances import DECISIONS, FLOAT32, MONTE_CARLO
from jaxmix.inference import devices

ROOT = Path(__file__).parents[2]

# These call programs that their own modules compile, through functions whose types mypy checks.
COMPILED_ELSEWHERE = {"copying", "phasing", "scan-saddlepoints", "kinship", "admixture-ld", FIT}


def check_device(only):
    return CliRunner().invoke(main, ["check-device", "--only", only])


def row_of(name, output):
    (row,) = [line.split() for line in output.splitlines() if line.startswith(f"{name}  ")]
    return row


def in_one_line(lines):
    return " ".join(" ".join(lines).split())


def test_the_tiles_of_a_gpu_agree_and_a_kernel_that_raises_stops_no_other(monkeypatch):
    def out_of_memory():
        raise RuntimeError("RESOURCE_EXHAUSTED: out of memory")

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setitem(CHECKS, "scan-products", Check(out_of_memory, FLOAT32))
    result = check_device("scan-cumulants,scan-products,likelihood")

    assert result.exit_code == 1
    assert "agrees" in row_of("likelihood", result.output)
    assert row_of("scan-products", result.output) == ["scan-products", "FAILED"]
    assert "On the device: RuntimeError: RESOURCE_EXHAUSTED: out of memory" in result.output
    assert "reference:" not in result.output
    assert "agrees" in row_of("scan-cumulants", result.output)
    assert "1 of 3 checks differed or failed: scan-products." in result.output


def test_a_cpu_agrees_with_itself_and_says_that_it_is_no_gpu(monkeypatch, tmp_path):
    (tmp_path / "jaxmix.py").write_text("raise ImportError('another jaxmix')")
    monkeypatch.setattr(sys, "path", [str(Path(folder).resolve()) for folder in sys.path])
    monkeypatch.chdir(tmp_path)
    result = check_device("kinship")

    assert result.exit_code == 0, result.output
    _, difference, _, kind, verdict, device_ms, cpu_ms, ratio, bits = row_of(
        "kinship", result.output
    )
    assert (difference, kind, verdict, bits) == ("0", "float32", "agrees", "same")
    assert float(ratio) == pytest.approx(float(cpu_ms) / float(device_ms), abs=0.02)
    assert f"jax {jax.__version__}" in result.output
    assert "JAX has no GPU here" in result.output


@pytest.mark.parametrize(
    ("statistics", "memory"), [({"bytes_limit": 32 * 10**9}, "32.0 GB"), (None, "unknown memory")]
)
def test_a_gpu_is_named_with_its_memory(statistics, memory, monkeypatch):
    client = jax.devices()[0].client
    gpu = SimpleNamespace(
        platform="gpu", device_kind="A100", client=client, memory_stats=lambda: statistics
    )
    monkeypatch.setattr(jax, "local_devices", lambda: [gpu])
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    opening = in_one_line(text.opening())
    assert f"Device: A100 ({in_one_line([client.platform_version])}), {memory}" in opening
    assert "no GPU" not in opening


def test_products_in_tf32_differ():
    names = ["scan-products", "scan-cumulants", "haplotypes"]
    command = ["-m", "tests.device_check.in_tf32", "check-device", "--only", ",".join(names)]
    ended = subprocess.run([sys.executable, *command], cwd=ROOT, capture_output=True, text=True)
    assert ended.returncode == 1, ended.stderr
    for name in names:
        assert "DIFFERS" in row_of(name, ended.stdout)


def test_a_reference_that_dies_fails_each_check(monkeypatch):
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    result = check_device("scan-products,kinship")
    assert result.exit_code == 1
    assert result.output.count("In the CPU's reference: its process ended with status 1") == 2


def test_a_device_that_does_not_start_is_named(monkeypatch):
    def no_driver():
        raise RuntimeError("Unable to initialize backend 'cuda'")

    monkeypatch.setattr(jax, "devices", no_driver)
    result = check_device("kinship")
    assert result.exit_code == 1
    assert "could not start its device: Unable to initialize backend 'cuda'" in result.output


@pytest.mark.parametrize(
    ("only", "fault"), [("fit,gradiant", "no kernel named gradiant"), (",", "names no kernel")]
)
def test_a_wrong_name_is_refused_with_the_right_ones(only, fault):
    result = check_device(only)
    assert result.exit_code == 2
    assert f"{fault}; choose from likelihood, gradient," in result.stderr


@pytest.mark.parametrize("name", [name for name in CHECKS if name not in COMPILED_ELSEWHERE])
def test_each_kernel_can_still_be_traced(name, monkeypatch):
    def traced(function):
        def zeros(*arguments):
            shapes = jax.eval_shape(function, *arguments)
            return jax.tree.map(lambda array: np.zeros(array.shape, array.dtype), shapes)

        return zeros

    monkeypatch.setattr(devices, "compiled", traced)
    check = CHECKS[name]
    with jax.enable_x64(check.x64):
        results = check.set_up()().results
    assert results
    assert all(array.size and array.dtype.kind == "f" for array in results.values())


def test_a_fit_is_judged_by_its_monte_carlo_error(small_fit, monkeypatch):
    monkeypatch.setattr(fit_check, "fit", lambda *_, **__: small_fit)
    results, seconds = fit_check.small_fit()()
    cpu = Measured(results, seconds, same_bits=True)

    def with_one_z_moved(errors):
        moved = results["affected-only z"].copy()
        moved[0, 7] += errors * np.sqrt(2) * moved[1, 7]
        device = Measured({**results, "affected-only z": moved}, seconds / 2, same_bits=True)
        return compare(device, cpu, MONTE_CARLO)

    assert passed(with_one_z_moved(3))
    wrong = with_one_z_moved(7)
    assert not passed(wrong)
    assert wrong.difference == (pytest.approx(7), "affected-only z")
    speeds = f"{2 / seconds:,.0f} draws a second on the device, and {1 / seconds:,.0f} on the CPU"
    assert speeds in in_one_line(text.closing({FIT: wrong}))


def test_bits_that_vary_are_reported_with_the_mend_and_are_no_failure():
    calls = itertools.count()
    drifting = Check(lambda: timed(lambda: {"sum": np.array(1 + 1e-7 * next(calls))}), FLOAT32)
    steady = Check(lambda: timed(lambda: {"sum": np.array(1.0)}), FLOAT32)
    verdict = compare(measure(drifting), measure(steady), FLOAT32)

    assert passed(verdict)
    assert text.row("sums", verdict)[0].endswith("vary")
    closing = in_one_line(text.closing({"sums": verdict}))
    assert "other bits in sums" in closing
    assert "XLA_FLAGS=--xla_gpu_deterministic_ops=true" in closing


@pytest.mark.parametrize("tolerance", [FLOAT32, DECISIONS], ids=lambda tolerance: tolerance.name)
@pytest.mark.parametrize("wrong", [[1, np.nan], [1, np.inf], [1, 3], [[1, 2]]], ids=str)
def test_one_wrong_array_among_right_ones_differs(tolerance, wrong):
    right = {name: np.array([1.0, 2.0]) for name in "abc"}
    difference = tolerance.largest_difference(right | {"b": np.array(wrong)}, right)
    assert difference.size > tolerance.limit
    assert difference.array == "b"


def test_an_array_of_zeros_hides_no_difference():
    zeros = {"a": np.zeros(2), "b": np.zeros(2)}
    assert FLOAT32.largest_difference(zeros, zeros).size == 0
    assert FLOAT32.largest_difference(zeros | {"b": np.ones(2)}, zeros).size > FLOAT32.limit


def test_the_manual_names_every_kernel():
    page = (ROOT / "docs/clusters.md").read_text(encoding="utf-8")
    assert [name for name in CHECKS if f"`{name.removesuffix('-x')}`" not in page] == []
