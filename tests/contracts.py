"""Rules for `lint-imports` that neither it nor ruff has. pyproject.toml switches them on."""

import ast
from pathlib import Path

import networkx as nx
from importlinter import Contract, ContractCheck, output

ROOT = Path(__file__).parents[1]
_PATCHES = {"setattr", "delattr", "patch", "object"}  # the last as in `patch.object`


class _Listing(Contract):
    def check(self, graph, verbose):
        found = sorted(self.find(graph))
        return ContractCheck(kept=not found, metadata={"found": found})

    def render_broken_contract(self, check):
        for line in check.metadata["found"]:
            output.print_error(line)


class NoCycles(_Listing):
    """Unlike `acyclic_siblings`, this also sees a cycle through a folder's `__init__`."""

    def find(self, graph):
        imports = nx.DiGraph(
            {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
        )
        for knot in nx.strongly_connected_components(imports):
            if len(knot) > 1:
                cycle = [importer for importer, _ in nx.find_cycle(imports.subgraph(knot))]
                yield " -> ".join([*cycle, cycle[0]])


class NoPrivateNames(_Listing):
    """ruff's PLC2701 passes over imports within a package, and its SLF001 over names in text."""

    def find(self, graph):
        packages = self.session_options["root_packages"]
        for path in (path for package in packages for path in (ROOT / package).rglob("*.py")):
            for node in ast.walk(ast.parse(path.read_bytes())):
                for name in filter(_is_private, _names_reached(node, packages)):
                    yield f"{path.relative_to(ROOT)}:{node.lineno}: {name}"


def _names_reached(node, packages):
    if isinstance(node, ast.ImportFrom) and (node.level or node.module.split(".")[0] in packages):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in _PATCHES:
        texts = [each.value for each in node.args[:2] if isinstance(each, ast.Constant)]
        return [text.split(".")[-1] for text in texts if isinstance(text, str)]
    return []


def _is_private(name):
    return name.startswith("_") and not name.endswith("__")


class OneAssignmentPerStatement(_Listing):
    """No `a, b = x, y`."""

    def find(self, graph):
        for path in (ROOT / "pandapower_flexagg").rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if not isinstance(node, ast.Assign):
                    continue
                if isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple):
                    yield f"{path.relative_to(ROOT)}:{node.lineno}"
