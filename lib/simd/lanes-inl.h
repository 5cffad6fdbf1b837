// SPDX-License-Identifier: GPL-3.0-or-later
// Vectors whose lanes hold independent problems, and the ways into and out of that layout.
//
// Each lane has its own channel or received vector, so an algorithm reads like scalar code, takes
// any size, and gives a result that does not depend on what is in the other lanes.

#if defined(LCGNET_LANES_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_LANES_INL_H_
#undef LCGNET_LANES_INL_H_
#else
#define LCGNET_LANES_INL_H_
#endif

#include <cstddef>

#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using D = hn::ScalableTag<float>;
using V = hn::Vec<D>;
using Mask = hn::Mask<D>;
using DI = hn::RebindToSigned<D>;
using VI = hn::Vec<DI>;

constexpr size_t kLanes = hn::MaxLanes(D());
constexpr size_t kRegisters = HWY_TARGET == HWY_AVX3 || HWY_ARCH_ARM_A64 ? 32 : 16;

HWY_INLINE V all(float value) { return hn::Set(D(), value); }
HWY_INLINE V zero() { return hn::Zero(D()); }
HWY_INLINE Mask no_lanes() { return hn::FirstN(D(), 0); }
HWY_INLINE bool any(Mask mask) { return !hn::AllFalse(D(), mask); }
HWY_INLINE V clamp(V value, V low, V high) { return hn::Min(hn::Max(value, low), high); }
// True also for NaN.
HWY_INLINE Mask exceeds(V value, V limit) { return hn::Not(hn::Le(value, limit)); }

HWY_INLINE VI all_int(int32_t value) { return hn::Set(DI(), value); }
HWY_INLINE VI as_int(V bits) { return hn::BitCast(DI(), bits); }
HWY_INLINE V as_float(VI bits) { return hn::BitCast(D(), bits); }

// Each lane's own entry of an array: values[index].
HWY_INLINE V pick(const V* values, VI index) {
  constexpr int kShift = kLanes == 16 ? 4 : kLanes == 8 ? 3 : kLanes == 4 ? 2 : 0;
  return hn::GatherIndex(D(), reinterpret_cast<const float*>(values),
                         hn::ShiftLeft<kShift>(index) + hn::Iota(DI(), 0));
}

// A local one is never const: GCC 12 would keep it in memory, and copy it there in halves.
struct Complex {
  V re, im;
};

// An array of n complex values, as 2n real ones.
HWY_INLINE V* parts(Complex* values) { return reinterpret_cast<V*>(values); }
HWY_INLINE const V* parts(const Complex* values) { return reinterpret_cast<const V*>(values); }

HWY_INLINE Complex pick(const Complex* values, VI index) {
  return {pick(parts(values), index + index), pick(parts(values) + 1, index + index)};
}

// The same, and quicker than a gather, where the lanes often have one index.
HWY_INLINE Complex pick_alike(const Complex* values, VI index) {
  const int32_t first = hn::GetLane(index);
  if (!hn::AllTrue(DI(), hn::Eq(index, all_int(first)))) return pick(values, index);
  return {values[first].re, values[first].im};
}

// The same among N values, where N is a power of two and an index's higher bits are ignored.
template <size_t N>
HWY_INLINE V pick_among(const V* values, VI index) {
  if constexpr (N > 8) {
    return pick(values, hn::And(index, all_int(N - 1)));
  } else if constexpr (N > 1) {
    const Mask upper = hn::RebindMask(D(), hn::TestBit(index, all_int(N / 2)));
    return hn::IfThenElse(upper, pick_among<N / 2>(values + N / 2, index),
                          pick_among<N / 2>(values, index));
  } else {
    return values[0];
  }
}

// These come in real and complex forms, so that one template serves both.
HWY_INLINE V times(V a, V factor) { return a * factor; }
HWY_INLINE Complex times(Complex a, V factor) { return {a.re * factor, a.im * factor}; }
HWY_INLINE void clear(V& a) { a = zero(); }
HWY_INLINE void clear(Complex& a) { a = {zero(), zero()}; }
HWY_INLINE void set_real(V& a, V value) { a = value; }
HWY_INLINE void set_real(Complex& a, V value) { a = {value, zero()}; }

// sum += |a|²
HWY_INLINE void add_power(V& sum, V a) { sum = hn::MulAdd(a, a, sum); }
HWY_INLINE void add_power(V& sum, Complex a) {
  sum = hn::MulAdd(a.re, a.re, hn::MulAdd(a.im, a.im, sum));
}

// sum += a·b
HWY_INLINE void add_product(Complex& sum, Complex a, Complex b) {
  sum.re = hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re));
  sum.im = hn::MulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im));
}

// sum += conj(a)·b
HWY_INLINE void add_conj_product(Complex& sum, Complex a, Complex b) {
  sum.re = hn::MulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, sum.re));
  sum.im = hn::NegMulAdd(a.im, b.re, hn::MulAdd(a.re, b.im, sum.im));
}

// sum -= a·b
HWY_INLINE void subtract_product(V& sum, V a, V b) { sum = hn::NegMulAdd(a, b, sum); }
HWY_INLINE void subtract_product(Complex& sum, Complex a, Complex b) {
  sum.re = hn::MulAdd(a.im, b.im, hn::NegMulAdd(a.re, b.re, sum.re));
  sum.im = hn::NegMulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, sum.im));
}

// sum -= conj(a)·b
HWY_INLINE void subtract_conj_product(V& sum, V a, V b) { sum = hn::NegMulAdd(a, b, sum); }
HWY_INLINE void subtract_conj_product(Complex& sum, Complex a, Complex b) {
  sum.re = hn::NegMulAdd(a.im, b.im, hn::NegMulAdd(a.re, b.re, sum.re));
  sum.im = hn::MulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, sum.im));
}

// Transposes a square of kLanes vectors.
HWY_INLINE void transpose([[maybe_unused]] V (&rows)[kLanes]) {
#if HWY_TARGET == HWY_AVX2
  // Crossing the 128-bit halves is slow here, so it is done only once.
  const D d;
  V next[kLanes];
  for (int round = 0; round < 2; ++round) {
    for (size_t i : {0, 1, 4, 5}) {
      next[i + i % 4] = hn::InterleaveLower(d, rows[i], rows[i + 2]);
      next[i + i % 4 + 1] = hn::InterleaveUpper(d, rows[i], rows[i + 2]);
    }
    for (size_t i = 0; i < kLanes; ++i) rows[i] = next[i];
  }
  for (size_t i = 0; i < 4; ++i) {
    rows[i] = hn::ConcatLowerLower(d, next[i + 4], next[i]);
    rows[i + 4] = hn::ConcatUpperUpper(d, next[i + 4], next[i]);
  }
#elif HWY_TARGET != HWY_SCALAR
#pragma GCC unroll 4
  for (size_t round = 1; round < kLanes; round *= 2) {
    V next[kLanes];
    for (size_t i = 0; i < kLanes / 2; ++i) {
      next[i] = hn::ConcatEven(D(), rows[2 * i + 1], rows[2 * i]);
      next[i + kLanes / 2] = hn::ConcatOdd(D(), rows[2 * i + 1], rows[2 * i]);
    }
    for (size_t i = 0; i < kLanes; ++i) rows[i] = next[i];
  }
#endif
}

// Lane l of out[places[i]] becomes rows[l][offset + i], for i below `count`. Without `places`,
// it is out[i].
HWY_MAYBE_UNUSED static void load_lanes(const float* const* rows, size_t offset, size_t count,
                                        V* HWY_RESTRICT out, const uint32_t* places = nullptr) {
  V square[kLanes];
  if (count < kLanes) {
    for (size_t i = 0; i < count; ++i) {
      float* lanes = reinterpret_cast<float*>(out + (places ? places[i] : i));
      for (size_t l = 0; l < kLanes; ++l) lanes[l] = rows[l][offset + i];
    }
    return;
  }
  for (size_t start = 0; start < count; start += kLanes) {
    const size_t first = HWY_MIN(start, count - kLanes);  // The last square overlaps.
    for (size_t l = 0; l < kLanes; ++l) square[l] = hn::LoadU(D(), rows[l] + offset + first);
    transpose(square);
    if (places) {
      for (size_t i = 0; i < kLanes; ++i) out[places[first + i]] = square[i];
    } else {
      for (size_t i = 0; i < kLanes; ++i) out[first + i] = square[i];
    }
  }
}

// rows[l][i] becomes lane l of factor·in[i], for i below `count`. Null rows are skipped.
HWY_MAYBE_UNUSED static void store_lanes(const V* in, size_t count, float* const* rows,
                                         float factor = 1) {
  V square[kLanes];
  if (count < kLanes) {
    // Masked stores would be slower than these single ones.
    HWY_ALIGN float scaled[kLanes][kLanes];
    for (size_t i = 0; i < count; ++i) hn::Store(in[i] * all(factor), D(), scaled[i]);
    for (size_t l = 0; l < kLanes; ++l) {
      for (size_t i = 0; rows[l] && i < count; ++i) rows[l][i] = scaled[i][l];
    }
    return;
  }
  for (size_t start = 0; start < count; start += kLanes) {
    const size_t first = HWY_MIN(start, count - kLanes);
    for (size_t i = 0; i < kLanes; ++i) square[i] = in[first + i] * all(factor);
    transpose(square);
    for (size_t l = 0; l < kLanes; ++l) {
      if (rows[l]) hn::StoreU(square[l], D(), rows[l] + first);
    }
  }
}

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
