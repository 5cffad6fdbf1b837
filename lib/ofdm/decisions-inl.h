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

HWY_INLINE V nearest_level(const std::vector<float>& levels, V x) {
  const V low = all(levels[0]), step = all(levels[1] - levels[0]);
  const V index = hn::Round((x - low) * all(1 / (levels[1] - levels[0])));
  return hn::MulAdd(clamp(index, zero(), all(levels.size() - 1)), step, low);
}

HWY_INLINE Complex nearest_point(const Points& constellation, Complex x) {
  if (!constellation.levels.empty()) {
    const V re = nearest_level(constellation.levels, x.re);
    return {re, constellation.real ? zero() : nearest_level(constellation.levels, x.im)};
  }
  Complex best = nothing();
  V least = all(INFINITY);
  for (const Single point : constellation.points) {
    const V distance = power(x - spread(point));
    const Mask closer = hn::Lt(distance, least);
    best = {hn::IfThenElse(closer, all(point.real()), best.re),
            hn::IfThenElse(closer, all(point.imag()), best.im)};
    least = hn::Min(least, distance);
  }
  return best;
}

// Levels are weighed from the nearest outward, as far as they matter.
// Returns the mean, and adds the variance to `doubt`.
HWY_INLINE V posterior_level(const std::vector<float>& levels, V x, V sharpness, V& doubt) {
  const float step = levels[1] - levels[0];
  const V nearest = nearest_level(levels, x), error = x - nearest,
          edge = all(levels.back() + step / 2);
  const V slope = sharpness * all(2 * step), curve = sharpness * all(step * step);
  V sum = all(1), first = zero(), second = zero();
  for (size_t n = 1; n < levels.size(); ++n) {
    const V distance = all(n * step), tilt = error * slope * all(n), fall = curve * all(n * n);
    const V up = hn::IfThenElseZero(hn::Lt(nearest + distance, edge),
                                    exp2_of_negative(hn::Min(tilt - fall, zero())));
    const V down = hn::IfThenElseZero(hn::Lt(distance - nearest, edge),
                                      exp2_of_negative(hn::Min(hn::Neg(tilt + fall), zero())));
    sum = sum + up + down;
    first = hn::MulAdd(up - down, distance, first);
    second = hn::MulAdd(up + down, distance * distance, second);
    // Further levels weigh less than 2⁻²⁰.
    if (!any(hn::Lt(curve * all(n * (n + 1)), all(20)))) break;
  }
  const V share = inverse(sum), shift = first * share;
  doubt = doubt + hn::Max(hn::NegMulAdd(shift, shift, second * share), zero());
  return nearest + shift;
}

// The mean of a symbol seen in noise of variance 1 / precision. Its variance becomes `doubt`.
HWY_INLINE Complex posterior(const Points& constellation, Complex x, V precision, V& doubt) {
  const V sharpness = precision * all(1.442695f);
  doubt = zero();
  if (!constellation.levels.empty()) {
    const V re = posterior_level(constellation.levels, x.re, sharpness, doubt);
    return {re, constellation.real ? zero()
                                   : posterior_level(constellation.levels, x.im, sharpness, doubt)};
  }
  Complex nearest = nearest_point(constellation, x);
  const V least = power(x - nearest);
  Complex first = nothing();
  V sum = zero(), second = zero();
  for (const Single point : constellation.points) {
    const V weight =
        exp2_of_negative(hn::Min(least - power(x - spread(point)), zero()) * sharpness);
    sum = sum + weight;
    first = add_times(first, spread(point) - nearest, weight);
    second = hn::MulAdd(power(spread(point) - nearest), weight, second);
  }
  Complex shift = times(first, inverse(sum));
  doubt = hn::Max(second / sum - power(shift), zero());
  return nearest + shift;
}

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
