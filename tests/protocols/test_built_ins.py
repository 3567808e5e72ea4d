"""A built-in protocol can do nothing that a user's cannot."""

import ast
import re

import pytest

from netsim import protocols
from netsim.plugins import registry
from netsim.protocols.feedback import SCHEMES
from tests.support import ROOT

PAGE = (ROOT / "docs/plugins.md").read_text("utf-8")
DOCUMENTED = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGE))))
HOME = ROOT / "netsim/protocols"
INTERFACE = {HOME / f"{name}.py" for name in ("__init__", "base")}
FILES = sorted(set(HOME.rglob("*.py")) - INTERFACE)
SIBLINGS = {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in FILES}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_it_imports_only_the_interface_and_other_protocols(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.startswith("netsim") for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module == "netsim.protocols":
            assert {alias.name for alias in node.names} <= set(protocols.__all__)
        elif isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("netsim")):
            assert {node.module, f"{node.module}.__init__"} & SIBLINGS


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_it_uses_only_documented_parts_of_the_ports(path):
    used = re.findall(
        r"(?<!scenario\.)\b(?:air|radio|reports|sizes|code)\.(\w+)", path.read_text("utf-8")
    )
    assert set(used) <= DOCUMENTED


def test_every_export_is_documented():
    assert set(protocols.__all__) <= set(re.findall(r"\w+", PAGE))


def test_the_scenario_and_the_engine_name_no_protocol():
    names = "|".join({*registry.catalog().protocols, *SCHEMES} - {"all"})
    for package in ("scenario", "engine"):
        for path in (ROOT / "netsim" / package).glob("*.py"):
            assert not re.findall(rf"\b({names})\b", path.read_text("utf-8")), path
