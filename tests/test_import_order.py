"""Each Python package imports only from the layers before its own."""

import ast

from support import ROOT

PACKAGE = ROOT / "gr-otfs_isac" / "python" / "otfs_isac"
LAYERS = [
    {"_native", "errors", "wording", "__version__"},
    {"text_files"},
    {"scenario"},
    {"scene", "examples"},
    {"fusion", "deployment"},
    {"diagnosis"},
    {"messages", "native_values"},
    {"plugins"},
    {"dsp"},
    {"io", "radio", "network"},
    {"blocks", "gui"},
    {"experiments", "runs"},
    {"cli"},
]
LAYER_OF = {name: index for index, layer in enumerate(LAYERS) for name in layer}


def imported(file):
    """The top-level modules and packages that a file takes from ours, even inside a function."""
    folders = file.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == len(folders) + 1:
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from (name.split(".")[0] for name in names)


def test_imports_run_one_way():
    pairs = {
        (file.relative_to(PACKAGE).parts[0].removesuffix(".py"), used)
        for file in PACKAGE.rglob("*.py")
        if file != PACKAGE / "__init__.py"
        for used in imported(file)
    }
    assert ("cli", "blocks") in pairs
    assert {name for pair in pairs for name in pair} <= LAYER_OF.keys(), "give it a layer"
    assert not {(user, used) for user, used in pairs if LAYER_OF[used] >= LAYER_OF[user]}
