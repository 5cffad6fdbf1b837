#include "simd_paths.h"

#include <stdexcept>

#include "targets.h"

namespace lcgnet {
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

}  // namespace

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

int64_t simd_target() { return targets()[current]; }

}  // namespace lcgnet
