// SPDX-License-Identifier: GPL-3.0-or-later
// The K-best detector, to which the others escalate: search.py.

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/search.cc"
#include "hwy/foreach_target.h"

#include "detect/driver-inl.h"
#include "detect/search_paths-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

class Search {
 public:
  static constexpr bool kLinear = false, kProbes = false;

  Search(const Job& job, System& system, ChannelMemory& memory, Scratch& scratch, size_t paths)
      : n_(job.users),
        axes_(job, scratch),
        tree_(job, axes_, system, memory, scratch),
        paths_(job, tree_, axes_.most_levels(), paths, scratch),
        means_(scratch.take<Complex>(n_)),
        ordered_(scratch.take<Complex>(n_)),
        best_(scratch.take<Complex>(n_)),
        errors_(scratch.take<Complex>(n_)),
        slopes_(scratch.take<Complex>(n_)),
        indices_(scratch.take<VI>(2 * paths)),
        linear_(scratch.take<V>(axes_.most_levels())),
        listed_(scratch.take<V>(axes_.most_levels())),
        weights_(scratch.take<V>(2 * n_ * axes_.most_levels())) {}

  void prepare() { tree_.prepare(); }
  bool needs_energy() const { return false; }

  void detect(const Received& received, Equalised& result) {
    tree_.find_means(received.matched, means_);
    for (size_t i = 0; i < n_; ++i)
      ordered_[i] = pick(means_, hn::ConvertTo(DI(), tree_.steps[i].user));
    paths_.find(ordered_);
    find_slopes();

    V total = zero();
    for (size_t p = 0; p < paths_.width; ++p)
      total += paths_.costs[p] = quick_exp(hn::Neg(paths_.costs[p]));
    V lost = paths_.lost_weight();
    lost /= all(1) + quick_exp(all(search::kLossDiscount) * quick_log(lost / total));
    const V doubt = lost / (lost + total);
    V* weights = weights_;
    for (size_t u = 0; u < n_; ++u) weights = weigh_user(u, lost, doubt, weights, result);
    result.weights = weights_;
    result.deferred = exceeds(doubt, all(2));
  }

 private:
  // The best path's symbols, and the slope of its cost along each of them.
  void find_slopes() const {
    paths_.best(best_);
    for (size_t i = 0; i < n_; ++i) {
      const Branching& step = tree_.steps[i];
      Complex symbol = {hn::NegMulAdd(step.last[0], all(0.5f), best_[i].re) * step.step,
                        hn::NegMulAdd(step.last[1], all(0.5f), best_[i].im) * step.step};
      const Complex* row = tree_.rows + triangle(i);
      Complex innovation = errors_[i] = {symbol.re - ordered_[i].re, symbol.im - ordered_[i].im};
      for (size_t j = 0; j < i; ++j) add_product(innovation, row[j], errors_[j]);
      innovation = times(innovation, step.precision);
      for (size_t j = 0; j < i; ++j) add_conj_product(slopes_[j], row[j], innovation);
      slopes_[i] = {innovation.re - symbol.re, innovation.im - symbol.im};
    }
  }

  // The weight of the paths that have each level, on one axis of the user in `indices_`.
  void add_up_paths(size_t part, size_t levels, V* HWY_RESTRICT listed) const {
    const int shift = part * SearchPaths::kHalf;
    const VI mask = all_int(((1 << SearchPaths::kHalf) - 1) << shift);
    VI* HWY_RESTRICT own = indices_ + paths_.width;
    for (size_t p = 0; p < paths_.width; ++p) own[p] = hn::And(indices_[p], mask);
    for (size_t k = 0; k < levels; ++k) {
      const VI level = all_int(k << shift);
      V sums[4] = {zero(), zero(), zero(), zero()};
      for (size_t p = 0; p < paths_.width; p += 4) {
        for (size_t r = 0; r < 4; ++r) {
          sums[r] += hn::IfThenElseZero(hn::RebindMask(D(), hn::Eq(own[p + r], level)),
                                        paths_.costs[p + r]);
        }
      }
      listed[k] = sums[0] + sums[1] + (sums[2] + sums[3]);
    }
  }

  // Writes the weights of one user's levels, and returns their end.
  V* weigh_user(size_t u, V lost, V doubt, V* weights, Equalised& result) const {
    const Marginal& marginal = tree_.marginals[u];
    const VI depth = hn::ConvertTo(DI(), marginal.depth);
    Complex best = pick(best_, depth), slope = pick(slopes_, depth);
    const V one = all(1), sharpness = all(tree_.sharpness), per_alone = one / marginal.alone;
    const V gain = hn::Max(one - marginal.variance, all(detect::kLeastGain)), per_gain = one / gain;
    const V trust = hn::MulAdd(doubt, all(1 - search::kLinearTrust), all(search::kLinearTrust));
    const V precision = gain / marginal.variance * trust * sharpness;
    paths_.indices_at(marginal.depth, indices_);
    for (size_t part = 0; part < 2; ++part) {
      const LabelledAxis& axis = axes_[u][part];
      const V index = parts(&best)[part], mean = parts(means_ + u)[part];
      const V z = hn::NegMulAdd(parts(&slope)[part], per_alone, axis.level(index));
      parts(result.observation + u)[part] = z;
      parts(result.estimates + u)[part] =
          hn::MulAdd(doubt, mean, (one - doubt) * z / (one + per_alone));

      axis.weigh(mean * per_gain, precision, nullptr, linear_);
      V total = zero();
      for (size_t k = 0; k < axis.levels; ++k) total += linear_[k];
      const V share = lost / total;
      add_up_paths(part, axis.levels, listed_);
      const V agreeing = pick(listed_, hn::ConvertTo(DI(), hn::Min(index, all(axis.levels - 1))));
      axis.metrics(z, marginal.alone * sharpness, index, weights);
      for (size_t k = 0; k < axis.levels; ++k, ++weights) {
        const V flipped = agreeing * quick_exp(hn::Min(*weights, zero()));
        *weights = hn::MulAdd(share, linear_[k], hn::Max(listed_[k], flipped));
      }
    }
    return weights;
  }

  const size_t n_;
  const UserAxes axes_;
  SearchTree tree_;
  SearchPaths paths_;
  Complex* const means_;
  Complex *const ordered_, *const best_, *const errors_, *const slopes_;  // In the search's order.
  VI* const indices_;
  V *const linear_, *const listed_, *const weights_;
};

// A few escalated vectors on a channel are quicker with a factor each than in half-empty lanes.
void run(const Job& job, size_t paths) {
  const size_t few = HWY_MIN(job.vectors / 3, 3);
  Driver<Search>(job, paths, {few + 1, job.vectors, false}).run();
  if (few) Driver<Search>(job, paths, {1, few, true}).run();
}

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {
HWY_EXPORT(run);
void run_search(const Job& job, size_t paths) { LCGNET_DISPATCH(run)(job, paths); }
}  // namespace lcgnet
#endif
