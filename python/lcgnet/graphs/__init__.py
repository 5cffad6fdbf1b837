# SPDX-License-Identifier: GPL-3.0-or-later
"""The networks as ONNX graphs, traced from their numpy references. docs/onnx.md describes them."""
