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

template <size_t kWidth>
class Search {
 public:
  static constexpr bool kLinear = false, kProbes = false;

  Search(const Job& job, System& system, ChannelMemory& memory, Scratch& scratch, size_t /*paths*/)
      : n_(job.users),
        axes_(job, scratch),
        tree_(job, axes_, system, memory, scratch),
        paths_(job, tree_, axes_.most_levels(), scratch),
        means_(scratch.take<Complex>(n_)),
        ordered_(scratch.take<Complex>(n_)),
        best_(scratch.take<Complex>(n_)),
        errors_(scratch.take<Complex>(n_)),
        slopes_(scratch.take<Complex>(n_)),
        linear_(scratch.take<V>(axes_.most_levels())),
        weights_(scratch.take<V>(2 * n_ * axes_.most_levels())) {}

  void prepare() { tree_.prepare(); }
  bool needs_energy() const { return false; }

  void detect(const Received& received, Equalised& result) {
    tree_.find_means(received.matched, means_);
    for (size_t i = 0; i < n_; ++i)
      ordered_[i] = pick_alike(means_, hn::ConvertTo(DI(), tree_.steps[i].user));
    paths_.find(ordered_);
    const V misfit = find_slopes() * all(1.0f / n_);

    V total = zero();
    for (size_t p = 0; p < kWidth; ++p)
      total += paths_.costs[p] = quick_exp(hn::Neg(paths_.costs[p]));
    V lost = paths_.lost_weight();
    lost /= all(1) + quick_exp(all(search::kLossDiscount) * quick_log(lost / total));
    const V doubt = lost / (lost + total);
    lost = hn::Max(lost, total * quick_exp(all(search::kLossCaution) * quick_log(lost / total)));
    precisions_ = steepness_ = zero();
    V* weights = weights_;
    for (size_t u = 0; u < n_; ++u) weights = weigh_user(u, lost, doubt, weights, result);
    result.weights = weights_;
    findings_[0] = doubt;
    findings_[1] = misfit;
    findings_[2] = (misfit - all(1)) * all(n_) / precisions_;
    findings_[3] = steepness_ / ((misfit + all(search::kLeastPrecision)) * all(n_));
    result.findings = findings_;
    result.deferred = exceeds(doubt, all(2));
  }

 private:
  // The best path's symbols, and the slope of its cost along each of them. Returns its misfit.
  V find_slopes() const {
    V misfit = zero();
    paths_.best(best_);
    for (size_t i = 0; i < n_; ++i) {
      const Branching& step = tree_.steps[i];
      Complex symbol = {hn::NegMulAdd(step.last[0], all(0.5f), best_[i].re) * step.step,
                        hn::NegMulAdd(step.last[1], all(0.5f), best_[i].im) * step.step};
      const Complex* row = tree_.rows + triangle(i);
      Complex innovation = errors_[i] = {symbol.re - ordered_[i].re, symbol.im - ordered_[i].im};
      for (size_t j = 0; j < i; ++j) add_product(innovation, row[j], errors_[j]);
      V power = zero();
      add_power(power, innovation);
      misfit = hn::MulAdd(power, step.precision, misfit);
      innovation = times(innovation, step.precision);
      for (size_t j = 0; j < i; ++j) add_conj_product(slopes_[j], row[j], innovation);
      slopes_[i] = {innovation.re - symbol.re, innovation.im - symbol.im};
    }
    return misfit;
  }

  // What the paths and LMMSE say of one axis of one user.
  struct Evidence {
    V best;               // The best path's level index.
    V z, alone;           // The level and its precision, seen with that path's others taken away.
    V linear, precision;  // The same as LMMSE sees them.
    V lost;               // The weight that LMMSE shares out.
    VI indices[kWidth];   // Each path's level index.
  };

  // Writes the weights of an axis's levels. With kLevels 0, their number is the axis's own.
  template <size_t kLevels>
  HWY_INLINE void weigh_axis(const LabelledAxis& axis, const Evidence& seen,
                             V* HWY_RESTRICT weights) const {
    const auto listed = [&](VI level) HWY_ATTR {
      V sums[2] = {zero(), zero()};
      for (size_t p = 0; p < kWidth; ++p) {
        const Mask same = hn::RebindMask(D(), hn::Eq(seen.indices[p], level));
        sums[p % 2] += hn::IfThenElseZero(same, paths_.costs[p]);
      }
      return sums[0] + sums[1];
    };
    const size_t levels = kLevels ? kLevels : axis.levels;
    axis.weigh<kLevels>(seen.linear, seen.precision, nullptr, linear_);
    V total = zero();
    for (size_t k = 0; k < levels; ++k) total += linear_[k];
    const V share = seen.lost / total, agreeing = listed(hn::ConvertTo(DI(), seen.best));
    axis.metrics<kLevels>(seen.z, seen.alone, seen.best, weights);
    for (size_t k = 0; k < levels; ++k) {
      const V flipped = agreeing * quick_exp(hn::Min(weights[k], zero()));
      weights[k] = hn::MulAdd(share, linear_[k], hn::Max(listed(all_int(k)), flipped));
    }
  }

  // Writes the weights of one user's levels, and returns their end.
  HWY_INLINE V* weigh_user(size_t u, V lost, V doubt, V* weights, Equalised& result) {
    const Marginal& marginal = tree_.marginals[u];
    const VI depth = hn::ConvertTo(DI(), marginal.depth);
    Complex best = pick_alike(best_, depth), slope = pick_alike(slopes_, depth);
    const V one = all(1), sharpness = all(tree_.sharpness);
    const V trust = hn::MulAdd(doubt, all(1 - search::kLinearTrust), all(search::kLinearTrust));
    precisions_ += marginal.alone;
    steepness_ += hn::MulAdd(slope.re, slope.re, slope.im * slope.im) * marginal.per_alone;
    VI both[kWidth];
    paths_.indices_at(marginal.depth, both);
    Evidence seen;
    seen.alone = marginal.alone * sharpness;
    seen.precision = marginal.linear * trust;
    seen.lost = lost;
    for (size_t part = 0; part < 2; ++part) {
      const LabelledAxis& axis = axes_[u][part];
      const V mean = parts(means_ + u)[part];
      seen.best = part ? best.im : best.re;
      seen.z = hn::NegMulAdd(part ? slope.im : slope.re, marginal.per_alone, axis.level(seen.best));
      seen.linear = mean * marginal.per_gain;
      for (size_t p = 0; p < kWidth; ++p) {
        seen.indices[p] =
            part ? hn::ShiftRight<kHalf>(both[p]) : hn::And(both[p], all_int((1 << kHalf) - 1));
      }
      parts(result.observation + u)[part] = seen.z;
      parts(result.estimates + u)[part] =
          hn::MulAdd(doubt, mean, (one - doubt) * seen.z * marginal.shrink);
      if (axis.levels == 2) {
        weigh_axis<2>(axis, seen, weights);
      } else if (axis.levels == 4) {
        weigh_axis<4>(axis, seen, weights);
      } else {
        weigh_axis<0>(axis, seen, weights);
      }
      weights += axis.levels;
    }
    return weights;
  }

  const size_t n_;
  const UserAxes axes_;
  SearchTree tree_;
  SearchPaths<kWidth> paths_;
  Complex* const means_;
  Complex *const ordered_, *const best_, *const errors_, *const slopes_;  // In the search's order.
  V *const linear_, *const weights_;
  V precisions_, steepness_;  // Sums over the users, for the findings.
  V findings_[4];
};

// A few escalated vectors on a channel are quicker with a factor each than in half-empty lanes.
template <size_t kWidth = search::kLeastPaths>
void search_with(const Job& job, size_t paths) {
  if constexpr (kWidth < search::kMostPaths) {
    if (paths > kWidth) return search_with<2 * kWidth>(job, paths);
  }
  const size_t few = HWY_MIN(job.vectors / 3, 3);
  for (const Share& share : {Share{few + 1, job.vectors, false}, Share{1, few, true}}) {
    if (share.most) Driver<Search<kWidth>>(job, kWidth, share).run();
  }
}

void search_wanted(const Job& job, size_t paths) { search_with(job, paths); }

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {
HWY_EXPORT(search_wanted);
void run_search_pass(const Job& job, size_t paths) { LCGNET_DISPATCH(search_wanted)(job, paths); }
}  // namespace lcgnet
#endif
