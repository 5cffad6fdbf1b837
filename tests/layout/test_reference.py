# SPDX-License-Identifier: GPL-3.0-or-later
"""The generated pages of the manual are current."""

import runpy

import pytest
from released_api import ROOT

PAGES = runpy.run_path(str(ROOT / "scripts" / "make_reference.py"))["PAGES"]


@pytest.mark.parametrize("page", PAGES)
def test_the_page_is_current(page):
    written = (ROOT / "docs" / page).read_text("utf-8")
    assert written == PAGES[page](), "run `python scripts/make_reference.py`"
