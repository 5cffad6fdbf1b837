// SPDX-License-Identifier: GPL-3.0-or-later
// A loop of nothing but multiply-adds, by which the benchmark finds what one core can do.

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "simd/fma_peak.cc"
#include "hwy/foreach_target.h"

#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;

double multiply_add(size_t rounds) {
  // Enough independent sums to hide the latency of every pipe, and few enough for the registers.
  constexpr size_t kSums = HWY_TARGET == HWY_AVX3 || HWY_ARCH_ARM_A64 ? 24 : 12;
  const hn::ScalableTag<float> d;
  volatile float opaque = 0.5f;  // The compiler must neither foresee the sums nor drop them.
  const auto factor = hn::Set(d, opaque), term = hn::Set(d, opaque);
  hn::Vec<decltype(d)> sums[kSums];
  for (size_t i = 0; i < kSums; ++i) sums[i] = hn::Set(d, opaque);
  for (size_t round = 0; round < rounds; ++round) {
#pragma GCC unroll 24
    for (size_t i = 0; i < kSums; ++i) sums[i] = hn::MulAdd(sums[i], factor, term);
  }
  for (size_t i = 0; i < kSums; ++i) opaque = hn::GetLane(hn::SumOfLanes(d, sums[i]));
  return 2.0 * rounds * kSums * hn::Lanes(d);
}

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {
HWY_EXPORT(multiply_add);
// Returns how many floating-point operations it did.
double run_multiply_adds(size_t rounds) { return LCGNET_DISPATCH(multiply_add)(rounds); }
}  // namespace lcgnet
#endif
