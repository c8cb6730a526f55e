"""The generated reference page, and the limits that the manual states."""

from pathlib import Path

from superadmm_mpc.config import limits
from superadmm_mpc.config.reference import COMMAND, reference_page
from superadmm_mpc.config.schema.keys import all_keys

DOCS = Path(__file__).parents[2] / "docs"


def test_the_page_is_not_stale():
    written = (DOCS / "file-reference.md").read_text(encoding="utf-8")
    assert written == reference_page(), f"run: {COMMAND}"


def test_the_page_has_every_key():
    page = reference_page()
    assert [key for key in all_keys() if f"| `{key[-1]}` |" not in page] == []


def test_the_manual_states_the_limits_that_apply():
    page = (DOCS / "files.md").read_text(encoding="utf-8")
    sizes = [f"{size >> 20} MiB" for size in (limits.FILE_BYTES, limits.MATRIX_FILE_BYTES)]
    counts = (limits.NESTING, limits.KEYS, limits.VALUES, limits.HORIZON, limits.DIMENSION)
    counts += (limits.DELAY_PERIODS, limits.PROBLEM_SIZE)
    assert [text for text in sizes + [f"{n:,}" for n in counts] if f"| {text} " not in page] == []
