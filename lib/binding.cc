// SPDX-License-Identifier: GPL-3.0-or-later
// The extension module lcgnet._kernels. Each folder binds its own functions, which check every
// array and release the GIL while they work.

#include <pybind11/pybind11.h>

// Declares and calls the function `bind_<folder>`, which that folder defines.
#define LCGNET_BIND(folder)               \
  void bind_##folder(pybind11::module_&); \
  bind_##folder(module)

namespace lcgnet {

void bind_folders(pybind11::module_& module) {
  LCGNET_BIND(simd);
  LCGNET_BIND(channels);
  LCGNET_BIND(detect);
  LCGNET_BIND(nr);
  LCGNET_BIND(ofdm);
  LCGNET_BIND(fec);
}

}  // namespace lcgnet

PYBIND11_MODULE(_kernels, module) {
  module.doc() = "SIMD kernels of gr-lcgnet. Use them through the package lcgnet.";
  lcgnet::bind_folders(module);
}
