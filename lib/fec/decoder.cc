// SPDX-License-Identifier: GPL-3.0-or-later
// From LLRs as they were sent to decoded code blocks: a quick attempt, and then a precise one.

#include <numeric>

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "fec/decoder.cc"
#include "hwy/foreach_target.h"

#include "fec/layers-inl.h"
#include "fec/recovery-inl.h"
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::fec::HWY_NAMESPACE {
namespace {

// One attempt at some blocks, with beliefs of type T.
template <class T>
class Decoder {
  using D = typename Checks<T>::D;
  static constexpr size_t kLanes = Checks<T>::kLanes;
  static constexpr bool kQuick = Checks<T>::kQuick;

 public:
  Decoder(const Code& code, const DecodeJob& job, size_t blocks, Scratch& scratch)
      : code_(code),
        job_(job),
        group_(group_for(code.z, blocks)),
        z_(code.z),
        columns_(code.information_columns() + 1 +
                 *std::max_element(job.layers.begin(), job.layers.end())),
        layers_(code, job.layers, group_, scratch),
        words_(scratch.take<float>(group_ * (code.size() + kFloats))),
        posteriors_(scratch.take<float>(code.size() + kFloats)),
        selected_(scratch.take<float>(code.longest())),
        single_(scratch.take<T>(z_ + kLanes)),
        decisions_(scratch.take<uint8_t>(code.size() + kLanes)) {}

  void decode(const std::vector<size_t>& blocks) {
    for (size_t i = 0; i < blocks.size(); i += group_) {
      decode_group(&blocks[i], std::min(group_, blocks.size() - i));
    }
  }

 private:
  // A group runs as long as its slowest block, so it is only as large as fills a few vectors.
  static size_t group_for(size_t z, size_t blocks) {
    size_t group = 1;
    while (group < std::min({kLanes, blocks, size_t{32}}) && group * z < 3 * kLanes) group *= 2;
    return group;
  }

  void decode_group(const size_t* blocks, size_t count) {
    const size_t last = std::min(job_.iterations, kQuick ? ldpc::kQuickIterations : SIZE_MAX);
    const size_t patience = ldpc::kPatience + ldpc::kPatienceBits / code_.size();
    size_t failed[kLanes] = {}, fewest[kLanes], improved[kLanes] = {};
    std::fill_n(fewest, kLanes, code_.size());
    layers_.reset();
    for (size_t g = 0; g < count; ++g) load(blocks[g], g);
    uint64_t open = (uint64_t{1} << count) - 1;
    for (size_t iteration = 1; open; ++iteration) {
      layers_.iterate(failed);
      const uint64_t passed = layers_.satisfied(open);
      for (size_t g = 0; g < count; ++g) {
        if (!(open >> g & 1)) continue;
        if (kQuick || failed[g] + fewest[g] / ldpc::kProgress < fewest[g]) {
          fewest[g] = failed[g];
          improved[g] = iteration;
        }
        const bool holds = passed >> g & 1;
        if (!holds && iteration < last && iteration < improved[g] + patience) continue;
        open &= ~(uint64_t{1} << g);
        job_.parity_ok[blocks[g]] = holds;
        if (kQuick && !holds) continue;
        job_.iterations_used[blocks[g]] = iteration;
        write_bits(blocks[g], g);
        if (job_.posterior) write_posterior(blocks[g], g);
      }
    }
  }

  // Adding 1.5 × 2²³ rounds to a whole number, and leaves that in the low bits.
  static HWY_INLINE auto quantise(hn::Vec<Floats> llr) {
    const Floats d;
    const hn::RebindToSigned<Floats> wide;
    const auto limit = hn::Set(d, Checks<T>::kInputLimit), offset = hn::Set(d, 0x1.8p23f);
    const auto steps = hn::Mul(llr, hn::Set(d, -Checks<T>::kSteps));
    const auto sum = hn::Add(hn::Min(hn::Max(steps, hn::Neg(limit)), limit), offset);
    return hn::Sub(hn::BitCast(wide, sum), hn::BitCast(wide, offset));
  }

  float* word_of(size_t g) const { return words_ + g * (code_.size() + kFloats); }

  void load(size_t block, size_t g) {
    const Floats d;
    const hn::Rebind<T, Floats> narrow;
    const size_t z = z_, group = group_;
    float* word = word_of(g);
    std::fill_n(word, columns_ * z + kFloats, 0.0f);
    if (job_.buffer) add_llrs(job_.buffer + block * code_.size(), columns_ * z, word);
    recover(code_, job_.llrs, block, selected_, word);
    std::fill(word + code_.k, word + code_.information_columns() * z, -ldpc::kHugeLlr);
    for (size_t c = 0; c < columns_; ++c, word += z) {
      T *column = layers_.column(c), *out = group > 1 ? single_ : column;
      for (size_t i = 0; i < z; i += kFloats) {
        hn::StoreU(hn::DemoteTo(narrow, quantise(hn::LoadU(d, word + i))), narrow, out + i);
      }
      for (size_t i = 0; group > 1 && i < z; ++i) column[i * group + g] = out[i];
    }
  }

  const T* beliefs(size_t c, size_t g) {
    const T* column = layers_.column(c);
    const size_t z = z_, group = group_;
    if (group == 1) return column;
    T* const out = single_;
    for (size_t i = 0; i < z; ++i) out[i] = column[i * group + g];
    return out;
  }

  void write_bits(size_t block, size_t g) {
    const D d;
    const hn::Rebind<uint8_t, D> bytes;
    const size_t z = z_;
    auto ties = hn::MaskFromVec(hn::Zero(d));
    for (size_t c = 0; c * z < code_.k; ++c) {
      const T* column = beliefs(c, g);
      uint8_t* out = decisions_ + c * z;
      for (size_t i = 0; i < z; i += kLanes) {
        const auto belief = hn::LoadU(d, column + i), ones = hn::Neg(Checks<T>::sign_of(belief));
        if constexpr (kQuick) {  // It has passed, so it has no ties.
          hn::StoreU(hn::BitCast(bytes, ones), bytes, out + i);
        } else {
          hn::StoreU(hn::DemoteTo(bytes, ones), bytes, out + i);
          const auto inside = hn::FirstN(d, std::min(kLanes, z - i));
          ties = hn::Or(ties, hn::And(inside, hn::Eq(belief, hn::Zero(d))));
        }
      }
    }
    std::memcpy(job_.bits + block * code_.k, decisions_, code_.k);
    job_.decided[block] = hn::AllFalse(d, ties);
  }

  // What rounding and clipping took from an input is put back, unless the input was overturned.
  void write_posterior(size_t block, size_t g) {
    const Floats d;
    const hn::Rebind<T, Floats> narrow;
    const hn::RebindToSigned<Floats> wide;
    const auto step = hn::Set(d, -1 / Checks<T>::kSteps);
    const size_t z = z_, length = code_.length(block);
    float* word = word_of(g);
    for (size_t c = kPuncturedColumns; c < columns_; ++c) {
      const T* column = beliefs(c, g);
      for (size_t i = 0; i < z; i += kFloats) {
        const auto llr = hn::LoadU(d, word + c * z + i), given = hn::ConvertTo(d, quantise(llr));
        const auto belief = hn::ConvertTo(d, hn::PromoteTo(wide, hn::LoadU(narrow, column + i)));
        const auto agrees = hn::Gt(hn::Mul(belief, given), hn::Zero(d));
        const auto lost = hn::IfThenElseZero(agrees, hn::NegMulAdd(given, step, llr));
        hn::StoreU(hn::MulAdd(belief, step, lost), d, posteriors_ + c * z + i);
      }
    }
    float* out = job_.posterior + code_.offset(block);
    code_.for_each_run(length, [&](size_t index, size_t position, size_t count) {
      std::copy_n(posteriors_ + position, count, (code_.depth > 1 ? selected_ : out) + index);
    });
    if (code_.depth > 1) interleave(selected_, length, code_.depth, out);
  }

  const Code& code_;
  const DecodeJob& job_;
  const size_t group_, z_, columns_;
  Layers<T> layers_;
  float *const words_, *const posteriors_, *const selected_;
  T* const single_;  // one block's column, out of a group
  uint8_t* const decisions_;
};

// Leaves the blocks that failed.
template <class T>
void attempt(const Code& code, const DecodeJob& job, std::vector<size_t>& blocks) {
  if (blocks.empty()) return;
  Scratch scratch;
  Decoder<T>(code, job, blocks.size(), scratch).decode(blocks);
  const auto has_passed = [&](size_t block) { return job.parity_ok[block]; };
  blocks.erase(std::remove_if(blocks.begin(), blocks.end(), has_passed), blocks.end());
}

void decode_blocks(const Code& code, const DecodeJob& job) {
  std::vector<size_t> blocks(job.count);
  std::iota(blocks.begin(), blocks.end(), 0);
  attempt<int8_t>(code, job, blocks);
  attempt<int16_t>(code, job, blocks);
}

void combine_blocks(const Code& code, const float* llrs, size_t count, float* buffer) {
  Scratch scratch;
  float* selected = scratch.take<float>(code.longest());
  for (size_t block = 0; block < count; ++block) {
    recover(code, llrs, block, selected, buffer + block * code.size());
  }
}

}  // namespace
}  // namespace lcgnet::fec::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet::fec {

HWY_EXPORT(decode_blocks);
HWY_EXPORT(combine_blocks);

void decode(const Code& code, const DecodeJob& job) { LCGNET_DISPATCH(decode_blocks)(code, job); }

void combine(const Code& code, const float* llrs, size_t count, float* buffer) {
  LCGNET_DISPATCH(combine_blocks)(code, llrs, count, buffer);
}

}  // namespace lcgnet::fec
#endif
