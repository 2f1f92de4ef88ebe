"""The package's own structure."""

import ast
from collections import Counter

from support import ROOT

MODULES = list((ROOT / "src" / "nirom").rglob("*.py"))


def repeated(names):
    return [name for name, count in Counter(name.lstrip("_") for name in names).items() if count > 1]


def test_no_two_modules_or_packages_share_a_name():
    assert len(MODULES) > 50
    assert repeated(file.parent.name if file.stem == "__init__" else file.stem for file in MODULES) == []


def test_no_two_classes_share_a_name():
    nodes = [node for file in MODULES for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    assert repeated(node.name for node in nodes if isinstance(node, ast.ClassDef)) == []
