// SPDX-License-Identifier: GPL-3.0-or-later
// The instruction sets that both this build and this processor have, and the choice among them.

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <stdexcept>
#include <string>
#include <vector>

#include "simd/targets.h"

namespace lcgnet {

double run_multiply_adds(size_t rounds);  // fma_peak.cc

namespace {

const std::vector<int64_t>& targets() {
  static const std::vector<int64_t> found = hwy::SupportedAndGeneratedTargets();
  return found;
}

std::string name_of(int64_t target) {
  if (target == HWY_AVX3) return "avx512";
  if (target == HWY_AVX2) return "avx2";
  if (target == HWY_SSE4) return "sse4";
  return target & LCGNET_NEON ? "neon" : "portable";
}

size_t current = 0;

// Fastest first.
std::vector<std::string> simd_paths() {
  std::vector<std::string> names;
  for (const int64_t target : targets()) {
    if (names.empty() || names.back() != name_of(target)) names.push_back(name_of(target));
  }
  return names;
}

std::string simd_path() { return name_of(targets()[current]); }

void use_simd_path(const std::string& name) {
  for (size_t i = 0; i < targets().size(); ++i) {
    if (name_of(targets()[i]) != name) continue;
    current = i;
    return;
  }
  throw std::invalid_argument("unknown SIMD path " + name);
}

}  // namespace

int64_t simd_target() { return targets()[current]; }

void bind_simd(pybind11::module_& module) {
  module.def("simd_paths", &simd_paths);
  module.def("simd_path", &simd_path);
  module.def("use_simd_path", &use_simd_path);
  module.def("multiply_adds", &run_multiply_adds,
             pybind11::call_guard<pybind11::gil_scoped_release>());
}

}  // namespace lcgnet
