"""The shape of the source. `lint-imports` checks the order of the packages."""

import graphlib

import grimp


def test_no_files_import_each_other_in_a_circle():
    graph = grimp.build_graph("nanoatlas", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("nanoatlas.core.errors") < order.index("nanoatlas.cli.main")
