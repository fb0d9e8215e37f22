"""The direction of imports, the public surface, and the package as installed."""

import ast
import contextlib
import graphlib
import importlib
import inspect
import io
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from jaxbarrier.pricers.methods import CONTRACTS
from jaxbarrier_cli import main

ROOT = Path(__file__).parents[1]
PACKAGES = ["jaxbarrier", "greeks", "calibration", "jaxbarrier_cli"]
LAYERS = [
    "jaxbarrier._slips",
    "jaxbarrier._labels",
    "jaxbarrier.runtime",
    "jaxbarrier._checks",
    "jaxbarrier.formulas",
    "jaxbarrier._terms",
    "jaxbarrier.markets",
    "jaxbarrier.contracts",
    "jaxbarrier.pricers",
    "jaxbarrier.files",
    *PACKAGES,
]
PUBLIC = ["jaxbarrier", "jaxbarrier.formulas", "greeks", "greeks.plots", "calibration"]
INHERITED = [tuple, Warning]
MADE_BY_US = ["jaxbarrier.InputWarning", "greeks.Book"]


def layer(module):
    return max((len(name), i) for i, name in enumerate(LAYERS) if module.startswith(name))[1]


def imports(nodes):
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def source_trees():
    def module(path):
        return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")

    paths = (path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    return {module(path): ast.parse(path.read_text()) for path in paths}


def test_other_packages_use_the_public_surface_and_one_door():
    for module, tree in source_trees().items():
        for name in imports(ast.walk(tree)):
            package, *inner = name.split(".")
            if package in PACKAGES and package != module.split(".")[0] and inner:
                public = importlib.import_module(package).__all__
                assert inner[0] in (*public, "_internal"), (module, name)


def test_only_contracts_and_pricers_ask_what_class_a_contract_is():
    names = {kind.__name__ for kind in CONTRACTS} | {"Note", "FlatBarriers", "Call", "Put"}
    for module, tree in source_trees().items():
        calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
        asked = [
            ast.unparse(call.args[1]) for call in calls if ast.unparse(call.func) == "isinstance"
        ]
        if not module.startswith(("jaxbarrier.contracts", "jaxbarrier.pricers")):
            assert not names & set(re.findall(r"\w+", " ".join(asked))), module


def test_what_jax_may_drop_is_in_one_file():
    unstable = re.compile(r"jax\.(core|extend|experimental|_src)\b")
    users = [name for name, tree in source_trees().items() if unstable.search(ast.unparse(tree))]
    assert users == ["jaxbarrier.runtime.unstable"]


def test_imports_point_one_way_with_no_cycles():
    trees = source_trees()
    needs = {module: set() for module in trees}
    for module, tree in trees.items():
        for name in imports(ast.walk(tree)):
            if name.startswith(tuple(LAYERS)):
                assert layer(name) <= layer(module), (module, name)
                needs[module].add(name if name in trees else name.rpartition(".")[0])
            elif name.split(".")[0] not in {"jax", "numpy", "optax", *sys.stdlib_module_names}:
                assert name.split(".")[0] in ("distributed", "matplotlib", "openpyxl", "orjson")
                assert name not in imports(tree.body), f"{module} must import {name} lazily"
    graphlib.TopologicalSorter(needs).prepare()


def public_surface():
    """A line for each public name, with its parameters, and for each public member of a class."""

    def line(name, item):
        if not callable(item) or inspect.ismodule(item) or name in MADE_BY_US:
            return name
        parameters = [p for p in inspect.signature(item).parameters.values() if p.name[0] != "_"]
        return f"{name}{inspect.Signature([p.replace(annotation=p.empty) for p in parameters])}"

    for module in map(importlib.import_module, PUBLIC):
        for name in module.__all__:
            yield line(f"{module.__name__}.{name}", item := getattr(module, name))
            for member in dir(item) if inspect.isclass(item) else ():
                if not member.startswith("_") and not any(hasattr(x, member) for x in INHERITED):
                    yield line(f"{module.__name__}.{name}.{member}", getattr(item, member))
    for command in "risk", "sweep", "calibrate":
        with contextlib.redirect_stdout(text := io.StringIO()), pytest.raises(SystemExit):
            main([command, "--help"])
        flags = re.findall(r"^  (--[a-z-]+)", text.getvalue(), re.MULTILINE)
        yield from (f"jaxbarrier {command} {flag}" for flag in sorted(flags))


def test_the_public_surface_is_the_pinned_one():
    """Users rely on each line of the file: add to it, but never remove or narrow one."""
    assert (
        list(public_surface()) == (ROOT / "tests" / "public_surface.txt").read_text().splitlines()
    )


def python(*arguments, **options):
    return subprocess.check_output([sys.executable, *map(str, arguments)], text=True, **options)


def test_importing_turns_on_float64_and_starts_no_backend():
    code = "import greeks, jax; print(jax.config.jax_enable_x64)"
    assert python("-c", code, env=os.environ | {"JAX_PLATFORMS": "absent"}, cwd=ROOT) == "True\n"


def test_a_built_wheel_works_outside_the_checkout(tmp_path):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    site = tmp_path / "site"
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel)
    assert {path.parent.name for path in site.glob("*/py.typed")} == set(PACKAGES)
    (tmp_path / "book.csv").write_text(
        "contract,payoff,strike,expiry,spot,vol\neuropean,put,3,0,2,0.2"
    )
    settings = {"PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    options = {"cwd": tmp_path, "env": os.environ | settings}
    del options["env"]["JAX_COMPILATION_CACHE_DIR"]
    assert str(site) in python("-c", "import greeks; print(greeks.__file__)", **options)
    kept, arguments = [], ["risk", "book.csv", "--greeks", "price"]
    for _ in range(2):
        assert "1.000000" in python(site / "bin" / "jaxbarrier", *arguments, **options)
        kept.append(set((tmp_path / "cache" / "jaxbarrier").rglob("*")))
    assert kept[0] == kept[1] != set()  # the second run compiled nothing
