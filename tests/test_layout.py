import ast
from collections import Counter
from pathlib import Path

import hepsl

MODULES = sorted(Path(hepsl.__file__).parent.rglob("*.py"))


def test_a_class_name_has_one_meaning():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in MODULES]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
