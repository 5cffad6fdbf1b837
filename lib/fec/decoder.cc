// SPDX-License-Identifier: GPL-3.0-or-later
// From LLRs as they were sent to decoded code blocks: rate recovery, iteration and the outputs.

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "fec/decoder.cc"
#include "hwy/foreach_target.h"

#include "fec/layers-inl.h"
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::fec::HWY_NAMESPACE {
namespace {

using Floats = hn::ScalableTag<float>;
constexpr size_t kFloats = hn::MaxLanes(Floats());

template <class D>
HWY_INLINE void add_llrs(D d, const float* llrs, float* sums) {
  const auto llr = hn::LoadU(d, llrs), huge = hn::Set(d, ldpc::kHugeLlr);
  const auto finite =
      hn::IfThenZeroElse(hn::IsNaN(llr), hn::Min(hn::Max(llr, hn::Neg(huge)), huge));
  hn::StoreU(hn::Add(hn::LoadU(d, sums), finite), d, sums);
}

void add_llrs(const float* llrs, size_t count, float* sums) {
  size_t i = 0;
  for (; i + kFloats <= count; i += kFloats) add_llrs(Floats(), llrs + i, sums + i);
  for (; i < count; ++i) add_llrs(hn::CappedTag<float, 1>(), llrs + i, sums + i);
}

// Undoes `interleave`.
void deinterleave(const float* in, size_t length, size_t depth, float* out) {
  const Floats d;
  const size_t width = length / depth;
  size_t j = 0;
  for (; (depth == 2 || depth == 4) && j + kFloats <= width; j += kFloats) {
    hn::Vec<Floats> rows[4];
    if (depth == 2) {
      hn::LoadInterleaved2(d, in + 2 * j, rows[0], rows[1]);
    } else {
      hn::LoadInterleaved4(d, in + 4 * j, rows[0], rows[1], rows[2], rows[3]);
      for (size_t i : {2, 3}) hn::StoreU(rows[i], d, out + i * width + j);
    }
    for (size_t i : {0, 1}) hn::StoreU(rows[i], d, out + i * width + j);
  }
  for (size_t i = 0; i < depth; ++i) {
#pragma GCC unroll 8
    for (size_t rest = j; rest < width; ++rest) out[i * width + rest] = in[rest * depth + i];
  }
}

// Adds a block's LLRs to `word`, by position.
void recover(const Code& code, const float* llrs, size_t block, float* selected, float* word) {
  llrs += code.offset(block);
  if (code.depth > 1) {
    deinterleave(llrs, code.length(block), code.depth, selected);
    llrs = selected;
  }
  code.for_each_run(code.length(block), [&](size_t index, size_t position, size_t count) {
    add_llrs(llrs + index, count, word + position);
  });
}

HWY_INLINE auto quantise(hn::Vec<Floats> llr) {
  const Floats d;
  const auto limit = hn::Set(d, ldpc::kLimit);
  const auto steps = hn::Mul(llr, hn::Set(d, -ldpc::kSteps));
  return hn::NearestInt(hn::Min(hn::Max(steps, hn::Neg(limit)), limit));
}

class Decoder {
 public:
  Decoder(const Code& code, const DecodeJob& job, size_t group, Scratch& scratch)
      : code_(code),
        job_(job),
        group_(group),
        z_(code.z),
        columns_(code.information_columns() + 1 +
                 *std::max_element(job.layers.begin(), job.layers.end())),
        layers_(code, job.layers, group, scratch),
        words_(scratch.take<float>(group * (code.size() + kFloats))),
        selected_(scratch.take<float>(code.longest())),
        single_(scratch.take<int16_t>(z_ + kLanes)),
        decisions_(scratch.take<uint8_t>(code.size() + kLanes)) {}

  // Decodes the blocks from `first` on, as many as the group holds.
  void decode(size_t first) {
    const size_t count = std::min(group_, job_.count - first);
    size_t failed[kLanes], fewest[kLanes], improved[kLanes] = {};
    std::fill_n(fewest, kLanes, code_.size());
    layers_.reset();
    for (size_t g = 0; g < count; ++g) load(first + g, g);
    uint32_t open = (uint64_t{1} << count) - 1;
    for (size_t iteration = 1; open; ++iteration) {
      layers_.iterate(failed);
      const uint32_t passed = layers_.satisfied(open);
      for (size_t g = 0; g < count; ++g) {
        if (!(open >> g & 1)) continue;
        if (failed[g] + fewest[g] / ldpc::kProgress < fewest[g]) {
          fewest[g] = failed[g];
          improved[g] = iteration;
        }
        const bool holds = passed >> g & 1;
        if (holds || iteration == job_.iterations || iteration == improved[g] + ldpc::kPatience) {
          job_.parity_ok[first + g] = holds;
          job_.iterations_used[first + g] = iteration;
          write_bits(first + g, g);
          if (job_.posterior) write_posterior(first + g, g);
          open &= ~(uint32_t{1} << g);
        }
      }
    }
  }

 private:
  float* word_of(size_t g) const { return words_ + g * (code_.size() + kFloats); }

  void load(size_t block, size_t g) {
    const Floats d;
    const hn::Rebind<int16_t, Floats> narrow;
    const size_t z = z_, group = group_;
    float* word = word_of(g);
    std::fill_n(word, columns_ * z + kFloats, 0.0f);
    if (job_.buffer) add_llrs(job_.buffer + block * code_.size(), columns_ * z, word);
    recover(code_, job_.llrs, block, selected_, word);
    std::fill(word + code_.k, word + code_.information_columns() * z, -ldpc::kHugeLlr);
    for (size_t c = 0; c < columns_; ++c, word += z) {
      int16_t *column = layers_.column(c), *out = group > 1 ? single_ : column;
      for (size_t i = 0; i < z; i += kFloats) {
        hn::StoreU(hn::DemoteTo(narrow, quantise(hn::LoadU(d, word + i))), narrow, out + i);
      }
      for (size_t i = 0; group > 1 && i < z; ++i) column[i * group + g] = out[i];
    }
  }

  const int16_t* beliefs(size_t c, size_t g) {
    const int16_t* column = layers_.column(c);
    if (group_ == 1) return column;
    for (size_t i = 0; i < z_; ++i) single_[i] = column[i * group_ + g];
    return single_;
  }

  void write_bits(size_t block, size_t g) {
    const Shorts d;
    const hn::Rebind<uint8_t, Shorts> bytes;
    const size_t z = z_;
    auto ties = hn::FirstN(d, 0);
    for (size_t c = 0; c * z < code_.k; ++c) {
      const int16_t* column = beliefs(c, g);
      uint8_t* out = decisions_ + c * z;
      for (size_t i = 0; i < z; i += kLanes) {
        const Beliefs belief = hn::LoadU(d, column + i);
        hn::StoreU(hn::DemoteTo(bytes, hn::Neg(hn::ShiftRight<15>(belief))), bytes, out + i);
        const auto inside = hn::FirstN(d, std::min(kLanes, z - i));
        ties = hn::Or(ties, hn::And(inside, hn::Eq(belief, hn::Zero(d))));
      }
    }
    std::memcpy(job_.bits + block * code_.k, decisions_, code_.k);
    job_.decided[block] = hn::AllFalse(d, ties);
  }

  // The input plus what the checks added, so that the input's clipping does not show.
  void write_posterior(size_t block, size_t g) {
    const Floats d;
    const hn::Rebind<int16_t, Floats> narrow;
    const hn::RebindToSigned<Floats> wide;
    const size_t z = z_, length = code_.length(block);
    float* word = word_of(g);
    for (size_t c = kPuncturedColumns; c < columns_; ++c) {
      const int16_t* column = beliefs(c, g);
      for (size_t i = 0; i < z; i += kFloats) {
        const auto llr = hn::LoadU(d, word + c * z + i);
        const auto added =
            hn::Sub(quantise(llr), hn::PromoteTo(wide, hn::LoadU(narrow, column + i)));
        const auto sum = hn::MulAdd(hn::ConvertTo(d, added), hn::Set(d, 1 / ldpc::kSteps), llr);
        const auto inside = hn::FirstN(d, std::min(kFloats, z - i));
        hn::StoreU(hn::IfThenElse(inside, sum, llr), d, word + c * z + i);
      }
    }
    float* out = job_.posterior + code_.offset(block);
    code_.for_each_run(length, [&](size_t index, size_t position, size_t count) {
      std::copy_n(word + position, count, (code_.depth > 1 ? selected_ : out) + index);
    });
    if (code_.depth > 1) interleave(selected_, length, code_.depth, out);
  }

  const Code& code_;
  const DecodeJob& job_;
  const size_t group_, z_, columns_;
  Layers layers_;
  float *const words_, *const selected_;
  int16_t* const single_;  // one block's column, out of a group
  uint8_t* const decisions_;
};

void decode_blocks(const Code& code, const DecodeJob& job) {
  // A group runs as long as its slowest block, so it is only as large as fills a few vectors.
  size_t group = 1;
  while (group < std::min(kLanes, job.count) && group * code.z < 4 * kLanes) group *= 2;
  Scratch scratch;
  Decoder decoder(code, job, group, scratch);
  for (size_t first = 0; first < job.count; first += group) decoder.decode(first);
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
