// SPDX-License-Identifier: GPL-3.0-or-later
// Successive complex values, into the lanes.

#if defined(LCGNET_NR_VALUES_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_NR_VALUES_INL_H_
#undef LCGNET_NR_VALUES_INL_H_
#else
#define LCGNET_NR_VALUES_INL_H_
#endif

#include <algorithm>

#include "nr/job.h"
#include "simd/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// Only `left` values may be read. Any further lanes are zero.
HWY_INLINE Complex load_values(const nr::Value* values, size_t left) {
  Complex out;
  if (left >= kLanes) {
    hn::LoadInterleaved2(D(), reinterpret_cast<const float*>(values), out.re, out.im);
  } else {
    float padded[2 * kLanes] = {};
    std::copy_n(reinterpret_cast<const float*>(values), 2 * left, padded);
    hn::LoadInterleaved2(D(), padded, out.re, out.im);
  }
  return out;
}

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
