"""The source uses paho and uvicorn by their public names, so that an update cannot break it."""

import ast
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support import ROOT

# The modules that each library documents.
PAHO = ("client", "enums", "packettypes", "properties", "reasoncodes", "subscribeoptions")
PUBLIC = {
    "paho": {f"paho.mqtt.{name}" for name in PAHO},
    "uvicorn": {"uvicorn"},
}


def trees(folder):
    return {path: ast.parse(path.read_text("utf-8")) for path in Path(folder).rglob("*.py")}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def private_members(library):
    """The private methods and attributes of its classes, which a subclass could reach by `self`."""
    names = set()
    for tree in trees(*find_spec(library).submodule_search_locations).values():
        for node in ast.walk(tree):
            names |= {getattr(node, "attr", ""), getattr(node, "name", None) or ""}
    return set(filter(is_private, names))


def private_uses(tree, library):
    """Nothing, for a module that does not import the library."""
    modules, imported = set(), {}
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            module = getattr(node, "module", None) or alias.name
            if module.split(".")[0] == library:
                modules.add(module)
                imported[alias.asname or alias.name.split(".")[0]] = alias.name
    if not modules:
        return set()
    found = (modules - PUBLIC[library]) | set(filter(is_private, imported.values()))
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(value, name) if is_private(name) and ast.unparse(value) != "self":
                found.add(name)
            case ast.Call(ast.Name("getattr" | "setattr"), [_, ast.Constant(name), *_]):
                found |= set(filter(is_private, [name]))
            case ast.ClassDef(bases=bases) if imported.keys() & {
                ast.unparse(base).split(".")[0] for base in bases
            }:
                used = {getattr(n, "attr", None) or getattr(n, "name", "") for n in ast.walk(node)}
                found |= used & private_members(library)
    return found


@pytest.mark.parametrize("library", PUBLIC)
@pytest.mark.slow
def test_no_private_name_is_used(library):
    source = trees(ROOT / "station") | trees(ROOT / "drivers") | trees(ROOT / "simulators")
    found = {path: private_uses(tree, library) for path, tree in source.items()}
    assert {name: uses for name, uses in found.items() if uses} == {}


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("from paho.mqtt._packet import decode_puback", "paho.mqtt._packet"),
        ("from paho.mqtt.client import _base62", "_base62"),
        ("import paho.mqtt.client\nself._client._sock_close()", "_sock_close"),
        ("import paho.mqtt.client\ngetattr(client, '_sock')", "_sock"),
        ("import paho.mqtt.client as p\nclass C(p.Client):\n def _loop(self): ...", "_loop"),
        ("from paho.mqtt.client import Client\nclass C(Client):\n x = self._sock", "_sock"),
        ("from uvicorn.protocols.utils import is_ssl", "uvicorn.protocols.utils"),
    ],
)
def test_each_way_to_a_private_name_is_found(code, name):
    assert private_uses(ast.parse(code), code.split()[1].split(".")[0]) == {name}
