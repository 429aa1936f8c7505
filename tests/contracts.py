"""The project's own contract for import-linter. pyproject.toml applies it."""

from importlinter import Contract, ContractCheck, output


def is_private(part):
    return part.startswith("_") and not part.startswith("__")


def home(graph, module):
    """The package that a module belongs to. A private subpackage is a part of its parent."""
    parts = module.split(".")
    first_private = next((at for at, part in enumerate(parts) if is_private(part)), None)
    if first_private is not None:
        return parts[:first_private]
    return parts if graph.find_children(module) else parts[:-1]


class PrivateModules(Contract):
    """Only its own package imports a module that has an underscore in front of its name."""

    def check(self, graph, verbose):
        trespasses = [
            detail
            for module in sorted(graph.modules)
            if "." in module and any(map(is_private, module.split(".")))
            for importer in graph.find_modules_that_directly_import(module)
            if home(graph, importer) != home(graph, module)
            for detail in graph.get_import_details(importer=importer, imported=module)
        ]
        return ContractCheck(kept=not trespasses, metadata={"trespasses": trespasses})

    def render_broken_contract(self, check):
        for detail in check.metadata["trespasses"]:
            output.print_error("{importer} -> {imported} (l.{line_number})".format(**detail))
