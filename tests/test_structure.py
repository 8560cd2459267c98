"""The source stays a place where a newcomer can find things."""

import ast
from collections import Counter
from pathlib import Path

import seropool

MODULES = [p for p in Path(seropool.__file__).parent.rglob("*.py") if not p.name.startswith("__")]


def test_no_folder_is_crowded():
    folders = Counter(path.parent for path in MODULES)
    assert {str(folder): modules for folder, modules in folders.items() if modules > 15} == {}


def test_no_class_name_means_two_things():
    names = Counter(
        node.name.lstrip("_")
        for path in MODULES
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, uses in names.items() if uses > 1] == []
