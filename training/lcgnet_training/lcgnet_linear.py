# SPDX-License-Identifier: GPL-3.0-or-later
"""LcgNetV and LcgNetS: conjugate gradients, unrolled, with learned step sizes."""

from __future__ import annotations

from . import fast_schedule, paper_schedule
from .session import Session
from .unrolled_cg import MARGIN_WEIGHT, NEGLIGIBLE, SNR_BANDS, UnrolledCg, unroll

__all__ = ["MARGIN_WEIGHT", "NEGLIGIBLE", "SNR_BANDS", "LcgNetS", "LcgNetV", "unroll"]


class LcgNetV(UnrolledCg):
    """A step size for each user."""

    kind = "lcgnet-v"
    schedules = ("fast", "paper")

    def fit(self, session: Session, steps: int, schedule: str) -> None:
        (paper_schedule if schedule == "paper" else fast_schedule).fit(self, session, steps)


class LcgNetS(LcgNetV):
    kind = "lcgnet-s"
    per_user = False
