"""The one rule of docs/architecture.md for which import-linter has no contract of its own."""

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output


def _is_forbidden(importer: str, imported: str) -> bool:
    """Whether `imported` is a private module of another folder, or the top package, which loads them all."""
    folder, target = importer.split(".")[1:2], imported.split(".")[1:]
    if not target:
        return folder not in (["cli"], ["__main__"])
    return target[:1] != folder and any(part.startswith("_") for part in target[1:])


class NoPrivateImports(Contract):
    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        found = [
            f"{importer} -> {imported}"
            for importer in sorted(graph.modules)
            for imported in sorted(graph.find_modules_directly_imported_by(importer))
            if _is_forbidden(importer, imported)
        ]
        return ContractCheck(kept=not found, metadata={"imports": found})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for line in check.metadata["imports"]:
            output.print_error(line)
