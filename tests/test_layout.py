"""The order of the folders is held by `lint-imports`. This holds what its contracts cannot."""

from collections import Counter
from graphlib import TopologicalSorter

import grimp

from benchmarks.harness import ROOT

MOST_FILES_IN_A_FOLDER = 13


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph("app", "sampling", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def test_no_folder_is_crowded():
    files = [file for package in ("app", "sampling") for file in ROOT.glob(f"{package}/**/[!_]*.py")]
    counts = Counter(str(file.parent.relative_to(ROOT)) for file in files)
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES_IN_A_FOLDER} == {}
