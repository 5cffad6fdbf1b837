// SPDX-License-Identifier: GPL-3.0-or-later
// What a noisy observation says of a constellation point: lcgnet/ofdm/soft_symbols.py.

#if defined(LCGNET_OFDM_DECISIONS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_DECISIONS_INL_H_
#undef LCGNET_OFDM_DECISIONS_INL_H_
#else
#define LCGNET_OFDM_DECISIONS_INL_H_
#endif

#include "ofdm/algebra-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

// Decisions on one constellation, in noise of one precision.
class Decider {
 public:
  HWY_INLINE Decider(const Points& constellation, V precision)
      : points_(constellation.points),
        levels_(constellation.levels.size()),
        real_(constellation.real),
        step_(all(levels_ ? constellation.levels[1] - constellation.levels[0] : 1)),
        per_step_(inverse(step_)),
        middle_(all((levels_ - 1.f) / 2)),
        sharpness_(precision * all(1.442695f)),
        curve_(sharpness_ * step_ * step_) {
    // A level that is n steps from the nearest weighs at most 2 to the power −curve·n·(n − 1).
    const float least = -highest(hn::Neg(curve_));
    while (reach_ + 1 < levels_ && least * reach_ * (reach_ + 1) < 14) ++reach_;
    is_sharp_ = least > 14;
  }

  HWY_INLINE Complex nearest(Complex x) const {
    if (levels_) {
      return {nearest_index(x.re * per_step_) * step_,
              real_ ? zero() : nearest_index(x.im * per_step_) * step_};
    }
    Complex best = nothing();
    V least = all(INFINITY);
    for (const Single point : points_) {
      const V distance = power(x - spread(point));
      const Mask closer = hn::Lt(distance, least);
      best = {hn::IfThenElse(closer, all(point.real()), best.re),
              hn::IfThenElse(closer, all(point.imag()), best.im)};
      least = hn::Min(least, distance);
    }
    return best;
  }

  // The posterior mean. Its variance is added to `doubt`.
  HWY_INLINE Complex posterior(Complex x, V& doubt) const {
    if (levels_) {
      const V re = on_axis(x.re, doubt);
      return {re, real_ ? zero() : on_axis(x.im, doubt)};
    }
    Complex best = nearest(x), first = nothing();
    const V least = power(x - best);
    V sum = zero(), second = zero();
    for (const Single point : points_) {
      const V weight = exp2_of_negative((least - power(x - spread(point))) * sharpness_);
      sum = sum + weight;
      first = add_times(first, spread(point) - best, weight);
      second = hn::MulAdd(power(spread(point) - best), weight, second);
    }
    Complex shift = times(first, inverse(sum));
    doubt = doubt + hn::Max(second / sum - power(shift), zero());
    return best + shift;
  }

 private:
  // In steps from zero.
  HWY_INLINE V nearest_index(V x) const {
    return clamp(hn::Round(x + middle_) - middle_, hn::Neg(middle_), middle_);
  }

  // Levels are weighed from the nearest outward, as far as they matter.
  HWY_INLINE V on_axis(V x, V& doubt) const {
    x = x * per_step_;
    const V index = nearest_index(x), error = x - index;
    V shift, variance;
    if (is_sharp_) {
      const V toward = hn::CopySign(all(1), error);
      const V odds = weight(index + toward, hn::MulSub(hn::Abs(error), all(2), all(1)));
      const V share = odds / (odds + all(1));
      shift = share * toward, variance = hn::NegMulAdd(share, share, share);
    } else {
      V sum = all(1), first = zero(), second = zero(), n = all(1);
      for (size_t i = 0; i < reach_; ++i, n = n + all(1)) {
        const V tilt = (error + error) * n, square = n * n;
        const V up = weight(index + n, tilt - square),
                down = weight(index - n, hn::Neg(tilt + square));
        sum = sum + (up + down);
        first = hn::MulAdd(up - down, n, first);
        second = hn::MulAdd(up + down, square, second);
      }
      const V share = inverse(sum);
      shift = first * share, variance = hn::NegMulAdd(shift, shift, second * share);
    }
    doubt = hn::MulAdd(variance, step_ * step_, doubt);
    return (index + shift) * step_;
  }

  HWY_INLINE V weight(V index, V exponent) const {
    return hn::IfThenElseZero(hn::Le(hn::Abs(index), middle_), exp2_of_negative(exponent * curve_));
  }

  const std::vector<Single>& points_;
  size_t levels_, reach_ = 1;
  bool real_, is_sharp_;
  V step_, per_step_, middle_, sharpness_, curve_;
};

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
