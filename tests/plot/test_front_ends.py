"""What the plots and the command line may use of a study. import-linter holds their imports."""

import ast
from pathlib import Path

import simprune as sp
from helpers import small_study


def test_front_ends_use_only_the_private_methods_made_for_them():
    package = Path(sp.__file__).parent
    used = {
        node.attr
        for folder in ("plot", "_cli")
        for path in (package / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self"
    }
    private = {name for name in dir(small_study()) if name[0] == "_" and name[1] != "_"}
    assert used & private == {
        "_standings",
        "_trace",
        "_scorecard",
        "_settings",
        "_systems",
        "_is_told",
        "_doubts",
        "_gap_in_told",
    }
