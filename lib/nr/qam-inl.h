// SPDX-License-Identifier: GPL-3.0-or-later
// LLRs for the QAM of TS 38.211 clause 5.1. Its fixed labels allow a third of the work that
// lib/detect/ needs for any constellation.

#if defined(LCGNET_NR_QAM_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_NR_QAM_INL_H_
#undef LCGNET_NR_QAM_INL_H_
#else
#define LCGNET_NR_QAM_INL_H_
#endif

#include <cmath>

#include "constants/detect.h"
#include "simd/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// log(exp(a) + exp(b)), to within 0.02: max(a, b) + log 2 × (1 − |a − b| / (8 log 2))⁴.
HWY_INLINE V log_sum(V a, V b) {
  const V near = hn::Max(hn::NegMulAdd(hn::Abs(a - b), all(0.16454767f), all(0.91244431f)), zero());
  const V square = near * near;
  return hn::MulAdd(square, square, hn::Max(a, b));
}

// From the log weights of an axis's levels, highest first, to its LLRs at out[0], out[2], ...
template <size_t kBits>
HWY_INLINE void axis_llrs(const V* weights, V* out) {
  constexpr size_t kLevels = size_t{1} << kBits;
  // The last bit runs 1, 0, 0, 1, 1, 0, ... and a sign 0, 1. Neighbours share all their other bits.
  V first = weights[0], second = weights[1];
#pragma GCC unroll 16
  for (size_t k = 2; k < kLevels; ++k) {
    V& sum = (k + 1) & 2 ? second : first;
    sum = log_sum(sum, weights[k]);
  }
  const V llr = kBits > 1 ? first - second : second - first;
  out[2 * (kBits - 1)] = clamp(llr, all(-detect::kLlrLimit), all(detect::kLlrLimit));
  if constexpr (kBits > 1) {
    V pairs[kLevels / 2];
#pragma GCC unroll 8
    for (size_t k = 0; k < kLevels / 2; ++k) pairs[k] = log_sum(weights[2 * k], weights[2 * k + 1]);
    axis_llrs<kBits - 1>(pairs, out);
  }
}

// A symbol's 2 to 8 `bits`, given its two parts in Gaussian noise of variance 1 / precision.
template <size_t kBits = 1>
HWY_INLINE void qam_llrs(size_t bits, const V* parts, V precision, V* HWY_RESTRICT out) {
  if constexpr (kBits < 4) {
    if (bits > 2 * kBits) return qam_llrs<kBits + 1>(bits, parts, precision, out);
  }
  constexpr int kLevels = 1 << kBits;
  const float unit = std::sqrt(1.5f / (kLevels * kLevels - 1));
#pragma GCC unroll 2
  for (size_t part = 0; part < 2; ++part) {
    const V pull = parts[part] * precision;
    V weights[kLevels];
#pragma GCC unroll 16
    for (int k = 0; k < kLevels; ++k) {
      const float level = (kLevels - 1 - 2 * k) * unit;
      weights[k] = hn::MulSub(pull, all(2 * level), precision * all(level * level));
    }
    axis_llrs<kBits>(weights, out + part);
  }
}

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
