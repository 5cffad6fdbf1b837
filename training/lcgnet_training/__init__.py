# SPDX-License-Identifier: GPL-3.0-or-later
"""Offline training and quantization for gr-lcgnet. This is the only part that needs torch."""

from .quantizer import quantize
from .task import Task
from .trainer import NETWORKS, Outcome, train

__all__ = ["NETWORKS", "Outcome", "Task", "quantize", "train"]
