# SPDX-License-Identifier: GPL-3.0-or-later
"""Tag propagation for blocks whose inputs often carry the same tags."""

from __future__ import annotations

from typing import Any

import pmt


def forward_once(block: Any, inputs: int, outputs: int, count: int) -> None:
    """Copy the tags on the next ``count`` input items to every output of a sync block.

    A tag that an earlier input has too, with the same offset, key and value, is left out. The
    stock policy would double every tag that reached both y and H from a common source.
    """
    seen: dict[int, list[Any]] = {}
    for port in range(inputs):
        tags = [
            tag
            for tag in block.get_tags_in_window(port, 0, count)
            if not any(_same(tag, other) for other in seen.get(tag.offset, ()))
        ]
        for tag in tags:
            seen.setdefault(tag.offset, []).append(tag)
            for output in range(outputs):
                block.add_item_tag(output, tag)


def _same(a: Any, b: Any) -> bool:
    return pmt.equal(a.key, b.key) and pmt.equal(a.value, b.value)
