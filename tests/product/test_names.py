"""One name means one thing."""

import ast
from collections import Counter

from support.common import ROOT


def test_no_two_classes_share_a_name():
    trees = [
        ast.parse(path.read_text())
        for top in ("testbed", "sim_backend", "drivers")
        for path in (ROOT / top).rglob("*.py")
    ]
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert len(names) > 200 and [name for name, count in names.items() if count > 1] == []
