// SPDX-License-Identifier: GPL-3.0-or-later
// Rate recovery: from LLRs as they were sent to their places in the codeword.

#if defined(LCGNET_FEC_RECOVERY_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_FEC_RECOVERY_INL_H_
#undef LCGNET_FEC_RECOVERY_INL_H_
#else
#define LCGNET_FEC_RECOVERY_INL_H_
#endif

#include "constants/ldpc.h"
#include "fec/code.h"
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::fec::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::ScalableTag<float>;
constexpr size_t kFloats = hn::MaxLanes(Floats());

template <class D>
HWY_INLINE void add_llrs(D d, const float* llrs, float* sums) {
  const auto llr = hn::LoadU(d, llrs), huge = hn::Set(d, ldpc::kHugeLlr);
  const auto finite =
      hn::IfThenZeroElse(hn::IsNaN(llr), hn::Min(hn::Max(llr, hn::Neg(huge)), huge));
  hn::StoreU(hn::Add(hn::LoadU(d, sums), finite), d, sums);
}

inline void add_llrs(const float* llrs, size_t count, float* sums) {
  size_t i = 0;
  for (; i + kFloats <= count; i += kFloats) add_llrs(Floats(), llrs + i, sums + i);
  for (; i < count; ++i) add_llrs(hn::CappedTag<float, 1>(), llrs + i, sums + i);
}

// Undoes `interleave` for a depth of 1 to 4.
template <size_t kDepth, class D, class T>
HWY_INLINE void deinterleave(D d, const T* in, hn::Vec<D>* rows) {
  if constexpr (kDepth == 1) rows[0] = hn::LoadU(d, in);
  if constexpr (kDepth == 2) hn::LoadInterleaved2(d, in, rows[0], rows[1]);
  if constexpr (kDepth == 3) hn::LoadInterleaved3(d, in, rows[0], rows[1], rows[2]);
  if constexpr (kDepth == 4) hn::LoadInterleaved4(d, in, rows[0], rows[1], rows[2], rows[3]);
}

// The whole vectors of square QAM's rows. Pairs of LLRs are parted first, and then split.
template <size_t kPairs>
size_t deinterleave_pairs([[maybe_unused]] const float* in, [[maybe_unused]] size_t width,
                          [[maybe_unused]] float* out) {
  size_t j = 0;
#if HWY_TARGET != HWY_SCALAR
  const Floats d;
  const hn::Repartition<uint64_t, Floats> pairs;
  for (; j + kFloats <= width; j += kFloats) {
    const auto* from = reinterpret_cast<const uint64_t*>(in) + kPairs * j;
    hn::Vec<decltype(pairs)> low[kPairs], high[kPairs];
    deinterleave<kPairs>(pairs, from, low);
    deinterleave<kPairs>(pairs, from + kPairs * kFloats / 2, high);
    for (size_t i = 0; i < kPairs; ++i) {
      const auto first = hn::BitCast(d, low[i]), second = hn::BitCast(d, high[i]);
      hn::StoreU(hn::ConcatEven(d, second, first), d, out + 2 * i * width + j);
      hn::StoreU(hn::ConcatOdd(d, second, first), d, out + (2 * i + 1) * width + j);
    }
  }
#endif
  return j;
}

inline void deinterleave(const float* in, size_t length, size_t depth, float* out) {
  const size_t width = length / depth;
  const size_t done = depth == 2   ? deinterleave_pairs<1>(in, width, out)
                      : depth == 4 ? deinterleave_pairs<2>(in, width, out)
                      : depth == 6 ? deinterleave_pairs<3>(in, width, out)
                      : depth == 8 ? deinterleave_pairs<4>(in, width, out)
                                   : 0;
  for (size_t j = done; j < width; ++j) {
    for (size_t i = 0; i < depth; ++i) out[i * width + j] = in[j * depth + i];
  }
}

// Adds a block's LLRs to `word`, by position.
inline void recover(const Code& code, const float* llrs, size_t block, float* selected,
                    float* word) {
  llrs += code.offset(block);
  if (code.depth > 1) {
    deinterleave(llrs, code.length(block), code.depth, selected);
    llrs = selected;
  }
  code.for_each_run(code.length(block), [&](size_t index, size_t position, size_t count) {
    add_llrs(llrs + index, count, word + position);
  });
}

}  // namespace lcgnet::fec::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
