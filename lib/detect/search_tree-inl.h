// SPDX-License-Identifier: GPL-3.0-or-later
// What the search needs of a channel: search.py's Tree, with one channel in each lane.

#if defined(LCGNET_SEARCH_TREE_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_SEARCH_TREE_INL_H_
#undef LCGNET_SEARCH_TREE_INL_H_
#else
#define LCGNET_SEARCH_TREE_INL_H_
#endif

#include <cmath>

#include "constants/search.h"
#include "detect/axis-inl.h"
#include "detect/loaded_solver-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// One step of the search. Each lane has its own order of users.
struct Branching {
  V user;
  V precision;      // The reciprocal of the symbol's variance, given the earlier ones.
  V step, last[2];  // Of the user's levels: their spacing, and the highest index on each axis.
  V offset;         // Added to every cost, which makes it the path's negative log likelihood.
  V unexplored;     // The weight of the levels that a path does not try, beside its best child's.
};

// Of one user.
struct Marginal {
  V depth;             // Its step of the search.
  V per_gain, linear;  // Given y alone: what takes the bias from its mean, and its precision then.
  V alone, per_alone;  // Its observation's precision, given all other symbols.
  V shrink;            // From that observation to an estimate.
};

class SearchTree {
 public:
  SearchTree(const Job& job, const UserAxes& axes, System& system, ChannelMemory& memory,
             Scratch& scratch)
      : steps(memory.take<Branching>(job.users)),
        marginals(memory.take<Marginal>(job.users)),
        rows(memory.take<Complex>(triangle(job.users))),
        sharpness(job.real ? 0.5f : 1),
        n_(job.users),
        real_(job.real),
        axes_(axes),
        system_(system),
        cholesky_{n_, memory.take<Complex>(triangle(n_)), memory.take<V>(n_)},
        covariance_(scratch.take<Complex>(n_ * n_)),
        columns_(scratch.take<Complex>(n_ * n_)),
        known_(scratch.take<Complex>(n_)),
        remaining_(scratch.take<V>(n_)),
        waiting_(scratch.take<Mask>(n_)) {}

  void prepare() {
    find_covariance();
    for (size_t u = 0; u < n_; ++u) {
      const V variance = remaining_[u] = covariance_[u * n_ + u].re;
      const V gain = hn::Max(all(1) - variance, all(detect::kLeastGain));
      marginals[u].per_gain = all(1) / gain;
      marginals[u].linear = gain / variance * all(sharpness);
      marginals[u].depth = zero();
      waiting_[u] = hn::Not(no_lanes());
    }
    for (size_t i = 0; i < n_; ++i) add_step(i);
    for (size_t i = 0; i < n_; ++i) remaining_[i] = steps[i].precision - all(1);
    for (size_t i = 1; i < n_; ++i) {
      for (size_t j = 0; j < i; ++j) {
        V power = zero();
        add_power(power, rows[triangle(i) + j]);
        remaining_[j] = hn::MulAdd(power, steps[i].precision, remaining_[j]);
      }
    }
    for (size_t u = 0; u < n_; ++u) {
      const V alone = pick(remaining_, hn::ConvertTo(DI(), marginals[u].depth));
      marginals[u].alone = hn::Max(alone, all(search::kLeastPrecision));
      marginals[u].per_alone = all(1) / marginals[u].alone;
      marginals[u].shrink = all(1) / (all(1) + marginals[u].per_alone);
    }
  }

  // Each symbol's mean, given y alone.
  void find_means(const Complex* matched, Complex* means) const {
    for (size_t u = 0; u < n_; ++u) {
      means[u] = times(matched[u], system_.input_scale[u]);
      if (real_) means[u].im *= zero();  // NaN stays, and is noticed.
    }
    cholesky_.solve(means);
    const V kept = all(1) / (all(1) + system_.distortion);
    for (size_t u = 0; u < n_; ++u) means[u] = times(means[u], system_.scale[u] * kept);
  }

  Branching* const steps;
  Marginal* const marginals;
  Complex* const rows;    // U below its unit diagonal: the entries of U (s − mean) are independent.
  const float sharpness;  // From a precision to the factor of a squared distance.

 private:
  void find_covariance() {
    const V kept = all(1) / (all(1) + system_.distortion);
    const V noise = hn::Max(system_.noise_var * all(sharpness) * kept, all(detect::kNoiseFloor));
    system_.equilibrate(noise);
    if (real_) system_.drop_imaginary();
    cholesky_.factor(system_.matrix, nullptr);
    for (size_t u = 0; u < n_; ++u) {
      Complex* column = covariance_ + u * n_;
      for (size_t v = 0; v < n_; ++v) set_real(column[v], all(u == v));
      cholesky_.solve(column);
      system_.defer(exceeds(column[u].re, all(kLargestLoadedInverse)));
      const V factor = noise * kept * system_.scale[u];
      for (size_t v = 0; v < n_; ++v) column[v] = times(column[v], factor * system_.scale[v]);
      column[u].re = hn::MulAdd(system_.distortion, kept, column[u].re);
    }
  }

  // Takes the user that is best known beside the spacing of its levels: a pivoted LDLᴴ factor.
  void add_step(size_t i) {
    Branching& next = steps[i];
    next.user = next.step = next.last[0] = next.last[1] = zero();
    V least = all(HUGE_VALF);
    for (size_t u = 0; u < n_; ++u) {
      const Axis &re = axes_[u][0], &im = axes_[u][1];
      const V doubt = remaining_[u] * all(re.per_step * re.per_step);
      const Mask better = hn::And(waiting_[u], hn::Lt(doubt, least));
      least = hn::IfThenElse(better, doubt, least);
      next.user = hn::IfThenElse(better, all(u), next.user);
      next.step = hn::IfThenElse(better, all(re.step), next.step);
      next.last[0] = hn::IfThenElse(better, all(re.levels - 1), next.last[0]);
      next.last[1] = hn::IfThenElse(better, all(im.levels - 1), next.last[1]);
    }
    const VI user = hn::ConvertTo(DI(), next.user),
             column = hn::ConvertTo(DI(), next.user * all(n_));
    const V variance = pick(remaining_, user), one = all(1);
    system_.defer(hn::Not(hn::Gt(variance, zero())));
    next.precision = one / variance;
    next.offset = quick_log((next.last[0] + one) * (next.last[1] + one)) +
                  all(sharpness) * quick_log(variance);
    const V distance = all(search::kThirdLevel * sharpness) * next.step * next.step;
    const V third = quick_exp(hn::Min(distance * (one - next.precision), all(-1e-3f)));
    const V re = hn::Min(third / (one - third), next.last[0] - one);
    const V im = hn::Min(re, hn::Max(next.last[1] - one, zero()));
    next.unexplored = hn::MulAdd(one + third, re + im, re * im);

    // `columns_` holds L D, with its rows in the users' own order.
    for (size_t j = 0; j < i; ++j)
      known_[j] = times(pick(columns_ + j * n_, user), steps[j].precision);
    for (size_t u = 0; u < n_; ++u) {
      Complex sum = pick(covariance_ + u, column);
      for (size_t j = 0; j < i; ++j) subtract_conj_product(sum, known_[j], columns_[j * n_ + u]);
      columns_[i * n_ + u] = sum;
      Complex share = times(sum, next.precision);
      remaining_[u] -= hn::MulAdd(sum.re, share.re, sum.im * share.im);
      const Mask taken = hn::Eq(next.user, all(u));
      waiting_[u] = hn::AndNot(taken, waiting_[u]);
      marginals[u].depth = hn::IfThenElse(taken, all(i), marginals[u].depth);
    }
    for (size_t j = 0; j < i; ++j) {
      Complex sum = times(known_[j], all(-1));
      for (size_t k = j + 1; k < i; ++k) subtract_product(sum, known_[k], rows[triangle(k) + j]);
      rows[triangle(i) + j] = sum;
    }
  }

  const size_t n_;
  const bool real_;
  const UserAxes& axes_;
  System& system_;
  const Cholesky<Complex> cholesky_;
  Complex *const covariance_, *const columns_;  // [column][user]
  Complex* const known_;                        // The next row of L.
  V* const remaining_;
  Mask* const waiting_;
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
