// SPDX-License-Identifier: GPL-3.0-or-later
// The update of one row of parity checks, with beliefs of 8 or 16 bits. Lanes hold neighbouring
// checks. lcgnet/fec/layered.py gives the same numbers.

#if defined(LCGNET_FEC_CHECKS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_FEC_CHECKS_INL_H_
#undef LCGNET_FEC_CHECKS_INL_H_
#else
#define LCGNET_FEC_CHECKS_INL_H_
#endif

#include "constants/ldpc.h"
#include "hwy/highway.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::fec::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

// Beliefs are in steps, and positive for 0.
template <class T>
struct Checks {
  using D = hn::ScalableTag<T>;
  using DU = hn::RebindToUnsigned<D>;
  using Beliefs = hn::Vec<D>;
  using Sizes = hn::Vec<DU>;

  static constexpr bool kQuick = sizeof(T) == 1;
  static constexpr size_t kLanes = hn::MaxLanes(D());
  static constexpr float kSteps = kQuick ? ldpc::kQuickSteps : ldpc::kSteps;
  static constexpr size_t kInputLimit = kQuick ? ldpc::kQuickInputLimit : ldpc::kInputLimit;
  static constexpr size_t kLimit = kQuick ? ldpc::kQuickLimit : ldpc::kLimit;

  // Updates `z` checks. Returns minus the number that failed, in each lane, or with 8 bits 0.
  template <size_t kDegree>
  static HWY_NOINLINE Beliefs update(T* const* bits, size_t z, T* messages) {
    Beliefs failed = hn::Zero(D());
    // Listening a vector ahead hides the wait for each answer.
    Answer answer = listen<kDegree>(bits, 0, messages);
    size_t at = 0;
    for (; at + kLanes < z; at += kLanes, messages += kDegree * kLanes) {
      const Answer next = listen<kDegree>(bits, at + kLanes, messages + kDegree * kLanes);
      reply<kDegree>(answer, bits, at, messages);
      if constexpr (!kQuick) failed = hn::Add(failed, answer.sign);
      answer = next;
    }
    reply<kDegree>(answer, bits, at, messages);
    if constexpr (kQuick) return failed;
    return hn::Add(failed, hn::IfThenElseZero(hn::FirstN(D(), z - at), answer.sign));
  }

  // −1 for a negative belief, or else 0.
  static HWY_INLINE Beliefs sign_of(Beliefs belief) {
    return hn::VecFromMask(D(), hn::Lt(belief, hn::Zero(D())));
  }

 private:
  // What the checks answer: `to_weakest` to the bit whose size is `weakest`.
  struct Answer {
    Sizes weakest;
    Beliefs to_weakest, to_others, sign;
  };

  static HWY_INLINE Sizes size_of(Beliefs belief) { return hn::BitCast(DU(), hn::Abs(belief)); }

  static HWY_INLINE Beliefs with_sign(Beliefs value, Beliefs sign) {
    return hn::Sub(hn::Xor(value, sign), sign);
  }

  // The size of a ⊞ b, for a ≤ b.
  static HWY_INLINE Sizes box_plus(Sizes a, Sizes b) {
    const Sizes knee = hn::Set(DU(), kQuick ? ldpc::kQuickKnee : ldpc::kKnee);
    const Sizes near = hn::SaturatedSub(knee, hn::Sub(b, a));
    const Sizes far = hn::SaturatedSub(knee, hn::Add(b, a));
    if constexpr (kQuick) {
      return hn::Sub(a, hn::ShiftRight<2>(hn::Sub(near, far)));
    } else {
      const Sizes squares = hn::Mul(hn::Sub(near, far), hn::Add(near, far));
      return hn::Sub(a, hn::ShiftRight<ldpc::kKneeShift>(squares));
    }
  }

  // Takes the checks' last messages out of the beliefs, and leaves the rest in their place.
  template <size_t kDegree>
  static HWY_INLINE Answer listen(T* const* bits, size_t at, T* messages) {
    const D d;
    Sizes first = hn::Set(DU(), kLimit), second = first, third = first;
    Beliefs signs = hn::Zero(d);
#pragma GCC unroll 19
    for (size_t e = 0; e < kDegree; ++e) {
      const Beliefs heard =
          hn::SaturatedSub(hn::LoadU(d, bits[e] + at), hn::Load(d, messages + e * kLanes));
      hn::Store(heard, d, messages + e * kLanes);
      signs = hn::Xor(signs, heard);
      const Sizes size = size_of(heard), beaten = hn::Max(first, size);
      first = hn::Min(first, size);
      third = hn::Min(third, hn::Max(second, beaten));
      second = hn::Min(second, beaten);
    }
    const Sizes rest = box_plus(second, third);
    const Sizes all = box_plus(hn::Min(first, rest), hn::Max(first, rest));
    const Beliefs sign = sign_of(signs);
    return {first, with_sign(hn::BitCast(d, rest), sign), with_sign(hn::BitCast(d, all), sign),
            sign};
  }

  template <size_t kDegree>
  static HWY_INLINE void reply(const Answer& answer, T* const* bits, size_t at, T* messages) {
    const D d;
#pragma GCC unroll 19
    for (size_t e = 0; e < kDegree; ++e) {
      const Beliefs heard = hn::Load(d, messages + e * kLanes);
      const auto is_weakest = hn::RebindMask(d, hn::Eq(size_of(heard), answer.weakest));
      const Beliefs message = with_sign(
          hn::IfThenElse(is_weakest, answer.to_weakest, answer.to_others), sign_of(heard));
      hn::Store(message, d, messages + e * kLanes);
      hn::StoreU(hn::SaturatedAdd(heard, message), d, bits[e] + at);
    }
  }
};

}  // namespace lcgnet::fec::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
