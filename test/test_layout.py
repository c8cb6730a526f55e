"""The package's layout. `lint-imports` holds the order of its blocks."""

from collections import Counter
from pathlib import Path

import superadmm_mpc

PACKAGE = Path(superadmm_mpc.__file__).parent


def test_no_module_name_stands_twice():
    names = Counter(path.stem for path in PACKAGE.rglob("[!_]*.py"))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
