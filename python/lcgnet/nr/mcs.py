# SPDX-License-Identifier: GPL-3.0-or-later
"""Modulation and coding schemes, and the transport block size: TS 38.214 clause 6.1.4."""

import bisect
import math

# Without transform precoding, the uplink takes tables 5.1.3.1-1 to -3. These are their target
# code rates × 1024 in the order of the index, for each number of bits a symbol.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}
MCS_TABLES = {
    number: tuple((bits, rate / 1024) for bits, rates in table.items() for rate in rates)
    for number, table in _RATES.items()
}
"""(bits a symbol, target code rate), by table and then by index."""

# Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 193, 8), *range(208, 385, 16), *range(408, 577, 24), *range(608, 769, 32),
    808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352, 1416,
    1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408, 2472,
    2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
)  # fmt: skip


def transport_block_size(elements: int, blocks: int, bits: int, rate: float, layers: int) -> int:
    """The payload's bits, given the data `elements` in each resource block (clause 6.1.4.2)."""
    information = min(156, elements) * blocks * rate * bits * layers
    if information <= _SMALL_SIZES[-1]:
        step = 1 << max(3, int(information).bit_length() - 7)
        return _SMALL_SIZES[bisect.bisect_left(_SMALL_SIZES, information // step * step)]
    step = 1 << (int(information - 24).bit_length() - 6)
    rounded = max(3840, step * math.floor((information - 24) / step + 0.5))
    if rate <= 0.25:
        code_blocks = math.ceil((rounded + 24) / 3816)
    else:
        code_blocks = math.ceil((rounded + 24) / 8424) if rounded > 8424 else 1
    return 8 * code_blocks * math.ceil((rounded + 24) / (8 * code_blocks)) - 24
