"""The networks as ONNX graphs, traced from their numpy references. docs/onnx.md describes them."""
