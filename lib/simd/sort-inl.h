// SPDX-License-Identifier: GPL-3.0-or-later
// Batcher's sorting networks, which sort each lane by itself with no branch.

#if defined(LCGNET_SORT_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_SORT_INL_H_
#undef LCGNET_SORT_INL_H_
#else
#define LCGNET_SORT_INL_H_
#endif

#include "simd/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

HWY_INLINE void order_pair(V& low, V& high) {
  const V least = hn::Min(low, high);
  high = hn::Max(low, high);
  low = least;
}

// Merges the two sorted halves of N values that lie kStep apart.
template <size_t N, size_t kStep>
HWY_INLINE void merge_halves(V* values) {
  if constexpr (N == 2) {
    order_pair(values[0], values[kStep]);
  } else {
    merge_halves<N / 2, 2 * kStep>(values);
    merge_halves<N / 2, 2 * kStep>(values + kStep);
#pragma GCC unroll 8
    for (size_t i = 1; i + 1 < N; i += 2) order_pair(values[i * kStep], values[(i + 1) * kStep]);
  }
}

template <size_t N>
HWY_INLINE void sort_lanes(V* values) {
  if constexpr (N > 1) {
    sort_lanes<N / 2>(values);
    sort_lanes<N / 2>(values + N / 2);
    merge_halves<N, 1>(values);
  }
}

// Sorts values that rise and then fall.
template <size_t N>
HWY_INLINE void sort_bitonic(V* values) {
  if constexpr (N > 1) {
#pragma GCC unroll 8
    for (size_t i = 0; i < N / 2; ++i) order_pair(values[i], values[i + N / 2]);
    sort_bitonic<N / 2>(values);
    sort_bitonic<N / 2>(values + N / 2);
  }
}

// Of two sorted runs, leaves the smaller N values in `low`, rising and then falling.
template <size_t N>
HWY_INLINE void split_runs(V* low, V* high) {
  for (size_t i = 0; i < N; ++i) order_pair(low[i], high[N - 1 - i]);
}

// Brings the smallest N of 4·N values to the front, in order if kSorted.
template <size_t N, bool kSorted>
HWY_NOINLINE void smallest_quarter(V* values) {
#pragma GCC unroll 1
  for (V* run = values; run < values + 4 * N; run += N) sort_lanes<N>(run);
#pragma GCC unroll 1
  for (V* run = values; run < values + 4 * N; run += 2 * N) {
    split_runs<N>(run, run + N);
    sort_bitonic<N>(run);
  }
  split_runs<N>(values, values + 2 * N);
  if (kSorted) sort_bitonic<N>(values);
}

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
