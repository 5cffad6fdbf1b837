// SPDX-License-Identifier: GPL-3.0-or-later
// Which of LcgNet-X's vectors go to the search: x_check.py.

#if defined(LCGNET_X_CHECK_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_X_CHECK_INL_H_
#undef LCGNET_X_CHECK_INL_H_
#else
#define LCGNET_X_CHECK_INL_H_
#endif

#include "constants/x_network.h"
#include "constants/x_check.h"
#include "detect/successive-inl.h"
#include "simd/exp_log-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// out += in·weights, with weights as [input][output].
template <size_t kIn, size_t kOut>
HWY_INLINE void add_dense(const V (&in)[kIn], const float* HWY_RESTRICT weights, V (&out)[kOut]) {
  constexpr size_t kBlock = kOut % 8 ? kOut : 8;
  for (size_t start = 0; start < kOut; start += kBlock) {
    V sum[kBlock];
    for (size_t j = 0; j < kBlock; ++j) sum[j] = out[start + j];
#pragma GCC unroll 1
    for (size_t i = 0; i < kIn; ++i) {
      for (size_t j = 0; j < kBlock; ++j) {
        sum[j] = hn::MulAdd(in[i], all(weights[i * kOut + start + j]), sum[j]);
      }
    }
    for (size_t j = 0; j < kBlock; ++j) out[start + j] = sum[j];
  }
}

// The nearest boundary between two levels.
HWY_INLINE V nearest_middle(V z, V top) {
  const V half = hn::Floor(hn::MulAdd(z, all(0.5f), all(0.5f)));
  return clamp(half + half, all(1) - top, top - all(1));
}

// x_network.py's Outcome. Its z and variance are in the result.
struct XOutcome {
  V change, misfit, least_misfit, residual_power, slope, depth;
};

class XCheck {
 public:
  XCheck(const Job& job, const System& system, const GridProblem& problem, const XNetwork& network,
         ChannelMemory& memory, Scratch& scratch)
      : problem_(problem),
        network_(network),
        calibrates_(job.soft() || job.estimates),
        successive_(system, problem, memory),
        link_(*memory.take<Link>(1)),
        residual_(scratch.take<Complex>(problem.users)) {}

  void prepare(const V (&features)[x_network::kLinkFeatures], const V* overlaps, const V* peaks) {
    for (size_t j = 0; j < x_network::kGateHidden; ++j)
      link_.hidden[j] = all(network_.gate_bias[j]);
    add_dense(features, network_.gate_weights, link_.hidden);
    link_.crowded = hn::IfThenZeroElse(separated(overlaps, peaks), all(1));
    link_.least_pivot = all(1);
    if (any(crowded())) factor();
    link_.weakest = link_.closest = zero();
    for (size_t i = 0; i < problem_.users; ++i) {
      const V weakness = problem_.per_amplitude[i] * problem_.per_amplitude[i];
      link_.weakest = hn::Max(link_.weakest, weakness);
      link_.closest =
          hn::Max(link_.closest, weakness / (all(x_check::kPairDiagonal) - hn::Sqrt(peaks[i])));
    }
  }

  // Sets the result's `escalated`, and calibrates its variance.
  HWY_NOINLINE void judge(const XOutcome& outcome, Equalised& result) const {
    const V samples = all(problem_.samples), unknowns = all(problem_.unknowns), one = all(1);
    const V fit = hn::Max(problem_.fit_nearest(result.observation, residual_), zero());
    const V misfit = fit / samples + problem_.rounding;
    const V ratio = misfit * samples / problem_.expected_misfit();
    const float spread = std::sqrt(2 / problem_.samples);

    V power = zero(), uncertainty = zero(), variances = zero(), flip = zero();
    for (size_t i = 0; i < problem_.users; ++i) {
      const V variance = result.variance[i];
      variances += variance;
      add_power(power, residual_[i]);
      const V largest = hn::Max(hn::Abs(residual_[i].re), hn::Abs(residual_[i].im));
      flip = hn::Max(flip, largest * problem_.per_amplitude[i]);
      for (size_t p = 0; p < problem_.parts; ++p) {
        const V z = parts(result.observation)[2 * i + p];
        const V distance = hn::Abs(z - nearest_middle(z, all(problem_.grids[i].top)));
        V chance = variance / hn::MulAdd(distance, all(x_check::kDistanceWeight), variance);
        chance *= chance;
        chance *= chance;
        add_power(uncertainty, chance);
      }
    }
    V features[] = {
        (ratio - one) * all(1 / spread),
        ratio,
        power / (unknowns * misfit),
        outcome.residual_power / outcome.misfit,
        misfit / outcome.misfit,
        clamp(one - outcome.least_misfit / (misfit * samples), zero(), one) * samples / unknowns,
        outcome.change,
        outcome.slope,
        outcome.depth,
        uncertainty,
        variances * all(1.0f / problem_.users),
        misfit * link_.weakest,
        misfit * link_.closest,
        flip,
        problem_.expected_misfit() / (samples * (problem_.noise + problem_.rounding))};
    static_assert(x_network::kLinkFeatures + std::size(features) == kFirstFactorFeature);
    features[0] = clamp(features[0], all(-x_check::kMostExcess), all(x_check::kMostExcess));
    for (size_t k = 1; k < std::size(features); ++k) features[k] = log_feature(features[k]);

    V units[x_network::kGateHidden];
    for (size_t j = 0; j < x_network::kGateHidden; ++j) units[j] = link_.hidden[j];
    add_dense(features, gate_weights(x_network::kLinkFeatures), units);
    if (any(crowded())) add_cancellation(result, units);
    for (V& unit : units) unit = hn::Max(unit, zero());
    V outputs[x_network::kGateOutputs];
    for (size_t j = 0; j < std::size(outputs); ++j) outputs[j] = all(network_.gate_output_bias[j]);
    add_dense(units, network_.gate_output, outputs);

    const Mask misfits =
        exceeds(ratio, all(x_check::kMostMisfit + x_check::kMostDeviations * spread));
    const Mask singular = hn::Not(hn::Ge(link_.least_pivot, all(x_check::kLeastPivot)));
    result.escalated = hn::Or(hn::Or(misfits, successive_.blurred()),
                              hn::Or(singular, exceeds(outputs[0], zero())));
    if (calibrates_) calibrate(outputs[1], outputs[2], result);
  }

 private:
  static constexpr size_t kFirstFactorFeature = x_network::kGateFeatures - x_check::kFactorFeatures;

  const float* gate_weights(size_t feature) const {
    return network_.gate_weights + feature * x_network::kGateHidden;
  }

  static V log_feature(V value) {
    return quick_log(clamp(value, all(x_check::kLeastFeature), all(x_check::kMostFeature)));
  }

  Mask separated(const V* overlaps, const V* peaks) const {
    V sum = zero(), overlap = zero(), peak = zero();
    for (size_t i = 0; i < problem_.users; ++i) {
      sum += overlaps[i];
      overlap = hn::Max(overlap, overlaps[i]);
      peak = hn::Max(peak, peaks[i]);
    }
    const V usual = hn::MulAdd(sum, all(1.0f / problem_.users), all(x_check::kMostExcessOverlap));
    return hn::And(hn::Le(peak, all(x_check::kMostPeak)),
                   hn::Le(overlap, hn::Min(usual, all(x_check::kMostOverlap))));
  }

  // The lanes whose gate reads the factor.
  Mask crowded() const { return hn::Gt(link_.crowded, zero()); }

  template <size_t kCount>
  void add_from_factor(V (&features)[kCount], size_t first,
                       V (&units)[x_network::kGateHidden]) const {
    for (V& feature : features) feature = hn::IfThenElseZero(crowded(), feature);
    add_dense(features, gate_weights(first), units);
  }

  // Of the inputs that come from the factor, those that depend on the channel alone.
  void factor() {
    successive_.prepare();
    V largest = zero(), worst = zero(), logs = zero();
    for (size_t i = 0; i < problem_.users; ++i) {
      const V enhancement = successive_.enhancement(i);
      largest = hn::IfThenElse(hn::Le(enhancement, largest), largest, enhancement);  // Keeps NaN.
      worst =
          hn::Max(worst, enhancement * successive_.load[i] * all(problem_.grids[i].level_energy));
      logs += quick_log(enhancement);
    }
    link_.least_pivot = hn::IfThenElse(crowded(), all(1) / largest, all(1));
    V features[] = {log_feature(largest), log_feature(worst), logs * all(1.0f / problem_.users)};
    add_from_factor(features, x_network::kGateFeatures - 3, link_.hidden);
  }

  // The others, which depend on the decisions.
  void add_cancellation(const Equalised& result, V (&units)[x_network::kGateHidden]) const {
    const V misfit = successive_.view(result.observation, residual_);
    const V limit = all(x_check::kMostSequentialLlr);
    V least = limit, doubt = zero();
    for (size_t i = 0; i < problem_.users; ++i) {
      const V slope = all(-2) / result.variance[i], top = all(problem_.grids[i].top);
      for (size_t k = 2 * i; k < 2 * i + problem_.parts; ++k) {
        const V z = parts(result.observation)[k], llr = parts(residual_)[k];
        const V own = quick_exp(hn::Abs(z - nearest_middle(z, top)) * slope);
        least = hn::Min(least, llr);
        doubt += hn::Max(quick_exp(hn::Min(hn::Neg(llr), zero())) - own, zero());
      }
    }
    V features[] = {hn::Max(least, hn::Neg(limit)), log_feature(doubt), log_feature(misfit)};
    add_from_factor(features, kFirstFactorFeature, units);
  }

  void calibrate(V scale, V tails, Equalised& result) const {
    scale = clamp(scale, all(-x_check::kMostLogScale), all(x_check::kMostLogScale));
    tails = clamp(tails, all(x_check::kLeastTails), all(x_check::kMostTails));
    for (size_t i = 0; i < problem_.users; ++i) {
      V distance = all(1e30f);
      for (size_t p = 0; p < problem_.parts; ++p) {
        const V z = parts(result.observation)[2 * i + p];
        distance = hn::Min(distance, hn::Abs(z - nearest_middle(z, all(problem_.grids[i].top))));
      }
      const V reliability =
          clamp(all(2) * distance / result.variance[i], all(1), all(x_check::kMostReliability));
      const V size = quick_log(reliability * all(1 / x_check::kTypicalReliability));
      result.variance[i] *= quick_exp(hn::MulAdd(tails, size, scale));
    }
  }

  struct Link {
    V weakest, closest, crowded, least_pivot, hidden[x_network::kGateHidden];
  };

  const GridProblem& problem_;
  const XNetwork& network_;
  const bool calibrates_;  // Decisions do not depend on the variance.
  const Successive successive_;
  Link& link_;
  Complex* const residual_;
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
