// SPDX-License-Identifier: GPL-3.0-or-later
// Layered belief propagation in 16 bits. lcgnet/fec/layered.py gives the same numbers.
//
// Lanes hold neighbouring checks of one row. Short blocks are decoded in groups: with bit i of
// block g at i × group + g, the group is one code with `group` times the lifting size and shifts.

#if defined(LCGNET_FEC_LAYERS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_FEC_LAYERS_INL_H_
#undef LCGNET_FEC_LAYERS_INL_H_
#else
#define LCGNET_FEC_LAYERS_INL_H_
#endif

#include <cstring>

#include "constants/ldpc.h"
#include "fec/code.h"
#include "hwy/highway.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::fec::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

using Shorts = hn::ScalableTag<int16_t>;
using Beliefs = hn::Vec<Shorts>;  // in steps, and positive for 0
constexpr size_t kLanes = hn::MaxLanes(Shorts());

// The magnitude of a ⊞ b, for 0 ≤ a ≤ b.
HWY_INLINE Beliefs box_plus(Beliefs a, Beliefs b) {
  const Shorts d;
  const hn::RebindToUnsigned<Shorts> du;
  const auto knee = hn::Set(du, ldpc::kKnee);
  const auto near = hn::BitCast(d, hn::SaturatedSub(knee, hn::BitCast(du, hn::Sub(b, a))));
  const auto far = hn::BitCast(d, hn::SaturatedSub(knee, hn::BitCast(du, hn::Add(b, a))));
  return hn::Sub(a,
                 hn::ShiftRight<ldpc::kKneeShift>(hn::Mul(hn::Sub(near, far), hn::Add(near, far))));
}

// −value where `sign` is −1, and value where it is 0.
HWY_INLINE Beliefs with_sign(Beliefs value, Beliefs sign) {
  return hn::Sub(hn::Xor(value, sign), sign);
}

// What a vector of checks answers: `to_weakest` to the bit of magnitude `weakest`.
struct Answer {
  Beliefs weakest, to_weakest, to_others, sign;
};

// Takes the checks' last messages out of the beliefs, and leaves the rest in their place.
template <size_t kDegree>
HWY_INLINE Answer listen(int16_t* const* bits, size_t at, int16_t* messages) {
  const Shorts d;
  Beliefs first = hn::Set(d, ldpc::kLimit), second = first, third = first, signs = hn::Zero(d);
#pragma GCC unroll 19
  for (size_t e = 0; e < kDegree; ++e) {
    const Beliefs heard = hn::Sub(hn::LoadU(d, bits[e] + at), hn::Load(d, messages + e * kLanes));
    hn::Store(heard, d, messages + e * kLanes);
    signs = hn::Xor(signs, heard);
    const Beliefs size = hn::Abs(heard), beaten = hn::Max(first, size);
    first = hn::Min(first, size);
    third = hn::Min(third, hn::Max(second, beaten));
    second = hn::Min(second, beaten);
  }
  const Beliefs sign = hn::ShiftRight<15>(signs), rest = box_plus(second, third);
  const Beliefs all = box_plus(hn::Min(first, rest), hn::Max(first, rest));
  return {first, with_sign(rest, sign), with_sign(all, sign), sign};
}

template <size_t kDegree>
HWY_INLINE void reply(const Answer& answer, int16_t* const* bits, size_t at, int16_t* messages) {
  const Shorts d;
#pragma GCC unroll 19
  for (size_t e = 0; e < kDegree; ++e) {
    const Beliefs heard = hn::Load(d, messages + e * kLanes);
    const auto is_weakest = hn::Eq(hn::Abs(heard), answer.weakest);
    const Beliefs message = with_sign(
        hn::IfThenElse(is_weakest, answer.to_weakest, answer.to_others), hn::ShiftRight<15>(heard));
    hn::Store(message, d, messages + e * kLanes);
    hn::StoreU(hn::Add(heard, message), d, bits[e] + at);
  }
}

// Updates a row of `z` checks. Returns minus the number that failed, in each lane.
template <size_t kDegree>
HWY_NOINLINE Beliefs update_row(int16_t* const* bits, size_t z, int16_t* messages) {
  const Shorts d;
  Beliefs failed = hn::Zero(d);
  // Listening a vector ahead hides the wait for each answer.
  Answer answer = listen<kDegree>(bits, 0, messages);
  size_t at = 0;
  for (; at + kLanes < z; at += kLanes, messages += kDegree * kLanes) {
    const Answer next = listen<kDegree>(bits, at + kLanes, messages + kDegree * kLanes);
    reply<kDegree>(answer, bits, at, messages);
    failed = hn::Add(failed, answer.sign);
    answer = next;
  }
  reply<kDegree>(answer, bits, at, messages);
  return hn::Add(failed, hn::IfThenElseZero(hn::FirstN(d, z - at), answer.sign));
}

// The beliefs and messages of a group of blocks.
class Layers {
 public:
  Layers(const Code& code, const std::vector<size_t>& layers, size_t group, Scratch& scratch)
      : code_(code),
        layers_(layers),
        group_(group),
        z_(code.z * group),
        padded_(hwy::RoundUpTo(z_, kLanes)),
        pitch_(2 * padded_ + 3 * kLanes) {
    for (const size_t row : layers) edges_ += code.rows[row].size();
    beliefs_ = scratch.take<int16_t>(code.columns() * pitch_);
    messages_ = scratch.take<int16_t>(edges_ * padded_);
  }

  void reset() {
    std::fill_n(windows_, kMaxColumns, 0);
    std::memset(messages_, 0, edges_ * padded_ * sizeof(int16_t));
  }

  // A column's beliefs in one run, from bit `shift` on. A vector may be spoilt after them.
  //
  // The column lies in a window that slides over room for two copies, so that a new shift moves
  // only the bits between it and the last one.
  HWY_INLINE int16_t* column(size_t index, size_t shift = 0) {
    const Shorts d;
    int16_t* const base = beliefs_ + index * pitch_ + kLanes;
    const ptrdiff_t from = windows_[index], to = shift * group_, z = z_, step = kLanes;
    for (ptrdiff_t i = from; i < to; i += step) hn::StoreU(hn::LoadU(d, base + i), d, base + i + z);
    for (ptrdiff_t i = from; i > to; i -= step) {
      hn::StoreU(hn::LoadU(d, base + i - step + z), d, base + i - step);
    }
    windows_[index] = to;
    return base + to;
  }

  // One iteration. Gives the number of each block's checks that failed on the way.
  void iterate(size_t* failed) {
    const Shorts d;
    Beliefs total = hn::Zero(d);
    int16_t* messages = messages_;
    for (const size_t row : layers_) {
      const size_t degree = line_up(row);
      total = hn::Sub(total, update(degree, messages));
      messages += degree * padded_;
    }
    HWY_ALIGN int16_t lanes[kLanes];
    hn::Store(total, d, lanes);
    std::fill_n(failed, group_, 0);
    for (size_t lane = 0; lane < kLanes; ++lane) failed[lane & (group_ - 1)] += lanes[lane];
  }

  // Those of `blocks`, a bit for each, whose checks all hold, with no belief at zero.
  uint32_t satisfied(uint32_t blocks) {
    const Shorts d;
    for (size_t i = 0; blocks && i < layers_.size(); ++i) {
      const size_t degree = line_up(layers_[i]);
      for (size_t at = 0; blocks && at < z_; at += kLanes) {
        Beliefs signs = hn::Zero(d), ties = signs;
        for (size_t e = 0; e < degree; ++e) {
          const Beliefs belief = hn::LoadU(d, bits_[e] + at);
          signs = hn::Xor(signs, belief);
          ties = hn::Or(ties, hn::VecFromMask(d, hn::Eq(belief, hn::Zero(d))));
        }
        const auto fails = hn::And(hn::Lt(hn::Or(signs, ties), hn::Zero(d)),
                                   hn::FirstN(d, std::min(kLanes, z_ - at)));
        if (hn::AllFalse(d, fails)) continue;
        uint8_t bytes[8] = {};
        hn::StoreMaskBits(d, fails, bytes);
        uint32_t lanes;
        std::memcpy(&lanes, bytes, sizeof lanes);
        for (size_t half = kLanes / 2; half >= group_; half /= 2) lanes |= lanes >> half;
        blocks &= ~lanes;
      }
    }
    return blocks;
  }

 private:
  size_t line_up(size_t row) {
    size_t degree = 0;
    for (const Edge& edge : code_.rows[row]) bits_[degree++] = column(edge.column, edge.shift);
    return degree;
  }

  template <size_t kDegree = 3>
  HWY_INLINE Beliefs update(size_t degree, int16_t* messages) {
    if constexpr (kDegree > kMaxOtherDegree) {
      return update_row<kCoreDegree>(bits_, z_, messages);
    } else {
      return degree == kDegree ? update_row<kDegree>(bits_, z_, messages)
                               : update<kDegree + 1>(degree, messages);
    }
  }

  const Code& code_;
  const std::vector<size_t>& layers_;
  const size_t group_, z_, padded_, pitch_;
  size_t edges_ = 0;
  int16_t *beliefs_, *messages_;
  size_t windows_[kMaxColumns];
  int16_t* bits_[kCoreDegree];
};

}  // namespace lcgnet::fec::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
