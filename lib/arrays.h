// SPDX-License-Identifier: GPL-3.0-or-later
// Checked access to numpy arrays, for the bindings.

#pragma once

#include <pybind11/numpy.h>

#include <complex>

namespace lcgnet {

namespace py = pybind11;

using Sample = std::complex<float>;

// The memory of an array that has exactly `size` values of type T, in C order.
template <class T>
const T* input(py::handle object, size_t size) {
  if (py::array_t<T, py::array::c_style>::check_(object)) {
    const auto array = py::reinterpret_borrow<py::array>(object);
    if (static_cast<size_t>(array.size()) == size) return static_cast<const T*>(array.data());
  }
  throw py::value_error("a kernel was given an array of the wrong type, order or size");
}

template <class T>
T* output(py::handle object, size_t size) {
  input<T>(object, size);
  return static_cast<T*>(py::reinterpret_borrow<py::array>(object).mutable_data());
}

template <class T>
T* output(const py::dict& out, const char* name, size_t size) {
  return out.contains(name) ? output<T>(out[name], size) : nullptr;
}

inline const float* floats(const Sample* samples) {
  return reinterpret_cast<const float*>(samples);
}
inline float* floats(Sample* samples) { return reinterpret_cast<float*>(samples); }

}  // namespace lcgnet
