// SPDX-License-Identifier: GPL-3.0-or-later
// Whether users on nearly dependent channels could be wrong together: close_users.py.

#if defined(LCGNET_CLOSE_USERS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_CLOSE_USERS_INL_H_
#undef LCGNET_CLOSE_USERS_INL_H_
#else
#define LCGNET_CLOSE_USERS_INL_H_
#endif

#include <algorithm>
#include <cmath>

#include "constants/close_users.h"
#include "detect/grid_problem-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

class CloseUsers {
 public:
  CloseUsers(const GridProblem& problem, ChannelMemory& memory, Scratch& scratch)
      : problem_(problem),
        peaks_(memory.take<V>(problem.users)),
        excess_overlap_(*memory.take<V>(1)),
        direction_(scratch.take<Complex>(problem.users)),
        product_(scratch.take<Complex>(problem.users)) {}

  // Takes the sum and the largest of |C|² off the diagonal, in each user's row.
  void prepare(const V* overlaps, const V* peaks) {
    std::copy_n(peaks, problem_.users, peaks_);
    V most = zero(), sum = zero();
    for (size_t i = 0; i < problem_.users; ++i) {
      most = hn::Max(most, overlaps[i]);
      sum += overlaps[i];
    }
    excess_overlap_ = hn::NegMulAdd(sum, all(1.0f / problem_.users), most);
  }

  // `residual` is what the levels nearest to `z` leave. It is overwritten.
  Mask suspect_joint_errors(const Complex* z, Complex* residual) const {
    const Mask found = has_competing_pair(z, residual),
               dependent = hn::Gt(excess_overlap_, all(close_users::kExcessOverlapLimit));
    return any(dependent) ? hn::Or(found, hn::And(dependent, has_residual_signal(residual)))
                          : found;
  }

 private:
  Mask has_residual_signal(Complex* residual) const {
    const size_t users = problem_.users;
    V *const r = parts(residual), *const p = parts(direction_), *const q = parts(product_);
    V power = zero(), explained = zero();
    std::copy_n(residual, users, direction_);
    for (size_t i = 0; i < users; ++i) add_power(power, residual[i]);
    for (size_t iteration = 0; iteration < std::min(close_users::kSteps, users); ++iteration) {
      problem_.multiply(direction_, product_);
      V curvature = all(close_users::kLeastDivisor), next = zero();
      for (size_t k = 0; k < 2 * users; ++k) {
        q[k] = hn::MulAdd(p[k], all(close_users::kLoad), q[k]);
        curvature = hn::MulAdd(p[k], q[k], curvature);
      }
      const V step = power / curvature;
      explained = hn::MulAdd(step, power, explained);
      for (size_t k = 0; k < 2 * users; ++k) {
        r[k] = hn::NegMulAdd(step, q[k], r[k]);
        add_power(next, r[k]);
      }
      const V kept = next / (power + all(close_users::kLeastDivisor));
      for (size_t k = 0; k < 2 * users; ++k) p[k] = hn::MulAdd(kept, p[k], r[k]);
      power = next;
    }
    const float unknowns = problem_.unknowns;
    const V outside = all(problem_.samples - unknowns) * (problem_.noise + problem_.rounding);
    const V margin = all(1 + close_users::kMostDeviations * std::sqrt(2 / unknowns));
    return exceeds(explained, (problem_.expected_misfit() - outside) * margin);
  }

  Mask has_competing_pair(const Complex* z, const Complex* residual) const {
    Mask found = no_lanes();
    for (size_t i = 1; i < problem_.users; ++i) {
      if (!any(hn::Gt(peaks_[i], all(close_users::kCorrelationLimit)))) continue;
      for (size_t j = 0; j < i; ++j) {
        const Complex entry = problem_.entry(i, j), mirror = {entry.re, hn::Neg(entry.im)};
        V closeness = zero();
        add_power(closeness, entry);
        const Mask close = hn::Gt(closeness, all(close_users::kCorrelationLimit));
        if (!any(close)) continue;
        const V gain = all(1) / (all(close_users::kPairDiagonal) - closeness);
        const Mask either = hn::Or(competes(i, j, entry, gain, z, residual),
                                   competes(j, i, mirror, gain, z, residual));
        found = hn::Or(found, hn::And(close, either));
      }
    }
    return found;
  }

  // The change in one user's x, to the levels nearest to where it is pulled.
  Complex move(size_t user, Complex z, Complex pull) const {
    const auto along = [&](V observed, V pulled) {
      const V own = problem_.nearest(observed);
      return problem_.nearest(hn::MulAdd(pulled, problem_.per_amplitude[user], own)) - own;
    };
    return times(Complex{along(z.re, pull.re), along(z.im, pull.im)}, problem_.amplitude[user]);
  }

  Mask competes(size_t i, size_t j, Complex entry, V gain, const Complex* z,
                const Complex* residual) const {
    Complex pull = residual[i], rest = residual[j];
    subtract_product(pull, entry, rest);
    const Complex first = move(i, z[i], times(pull, gain));
    V size = zero();
    add_power(size, first);
    const Mask moved = hn::Gt(size, zero());
    if (!any(moved)) return moved;
    subtract_conj_product(rest, entry, first);
    const Complex second = move(j, z[j], rest);
    add_power(size, second);
    const V along = first.re * residual[i].re + first.im * residual[i].im + second.re * rest.re +
                    second.im * rest.im;
    return hn::And(moved,
                   hn::Lt(size - along - along, all(close_users::kNearTie) * problem_.noise));
  }

  const GridProblem& problem_;
  V* const peaks_;
  V& excess_overlap_;
  Complex *const direction_, *const product_;
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
