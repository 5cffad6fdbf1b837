// SPDX-License-Identifier: GPL-3.0-or-later
// The exponential and the logarithm to about 1e-5, which is ample for probabilities.

#if defined(LCGNET_EXP_LOG_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_EXP_LOG_INL_H_
#undef LCGNET_EXP_LOG_INL_H_
#else
#define LCGNET_EXP_LOG_INL_H_
#endif

#include "simd/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// For x up to 87. Below −87 it gives exp(−87), so that a sum of weights is never zero.
HWY_INLINE V quick_exp(V x) {
  const V shifter = all(12582912.0f);  // 1.5·2²³: adding it leaves a whole number in the low bits.
  const V power = hn::Max(x, all(-87)) * all(1.44269504f);
  const V shifted = power + shifter, rest = power - (shifted - shifter);
  V sum = all(0.00966637f);
  sum = hn::MulAdd(sum, rest, all(0.05583834f));
  sum = hn::MulAdd(sum, rest, all(0.24022349f));
  sum = hn::MulAdd(sum, rest, all(0.69313673f));
  sum = hn::MulAdd(sum, rest, all(1.00000000f));
  return as_float(as_int(sum) + hn::ShiftLeft<23>(as_int(shifted)));
}

// For x from 0 to infinity, which give about ∓88.
HWY_INLINE V quick_log(V x) {
  const VI power = hn::ShiftRight<23>(as_int(x) - as_int(all(0.70710678f)));
  const V rest = as_float(as_int(x) - hn::ShiftLeft<23>(power)) - all(1);
  V sum = all(-0.14338281f);
  sum = hn::MulAdd(sum, rest, all(0.22070246f));
  sum = hn::MulAdd(sum, rest, all(-0.25397824f));
  sum = hn::MulAdd(sum, rest, all(0.33256782f));
  sum = hn::MulAdd(sum, rest, all(-0.49990362f));
  sum = hn::MulAdd(sum, rest, all(1.00000468f));
  return hn::MulAdd(sum, rest, hn::ConvertTo(D(), power) * all(0.69314718f));
}

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
