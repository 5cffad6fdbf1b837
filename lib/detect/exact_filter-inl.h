// SPDX-License-Identifier: GPL-3.0-or-later
// The exact linear solution and its error variance: linear.py's solve_linear.

#if defined(LCGNET_EXACT_FILTER_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_EXACT_FILTER_INL_H_
#undef LCGNET_EXACT_FILTER_INL_H_
#else
#define LCGNET_EXACT_FILTER_INL_H_
#endif

#include "detect/system-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// Past this diagonal entry of the equilibrated inverse, rounding would move decisions.
constexpr float kLargestInverse = 2000;

class ExactFilter {
 public:
  // Without `solves`, only the gains and variances outlive `factor`.
  ExactFilter(const Job& job, System& system, ChannelMemory& memory, Scratch& scratch,
              const Filter& filter, bool solves)
      : job_(job),
        system_(system),
        filter_(filter),
        cholesky_{job.users, memory.take<Complex>(triangle(job.users), solves),
                  memory.take<V>(job.users, solves)},
        per_gain_(memory.take<V>(job.users)),
        variance_(memory.take<V>(job.users)),
        work_(scratch.take<Complex>(Cholesky<Complex>::kBlock * job.users)) {}

  static V load(const System& system, const Filter& filter) {
    return hn::Max(system.noise_var * all(filter.weight) / (all(1) + system.distortion),
                   all(detect::kNoiseFloor));
  }

  // Factors the system's matrix, which is equilibrated for `load`.
  void factor(V load) {
    const Complex* matrix = system_.matrix;
    if (filter_.real) {
      for (size_t i = 0; i < triangle(job_.users); ++i) cholesky_.lower[i] = {matrix[i].re, zero()};
      matrix = cholesky_.lower;
    }
    cholesky_.factor(matrix, nullptr);
    cholesky_.inverse_diagonal(variance_, work_);
    for (size_t i = 0; i < job_.users; ++i) {
      system_.defer(exceeds(variance_[i], all(kLargestInverse)));
      const V inverse = variance_[i] * system_.scale[i] * system_.scale[i];
      per_gain_[i] = all(1) / hn::Max(all(1) - load * inverse, all(detect::kLeastGain));
      variance_[i] = system_.noise_var * inverse * per_gain_[i] + system_.distortion;
    }
  }

  // (HᴴH + load·I)⁻¹ Hᴴy
  void solve(const Complex* matched, Complex* x) const {
    for (size_t i = 0; i < job_.users; ++i) {
      x[i] = times(matched[i], system_.input_scale[i]);
      if (filter_.real) x[i].im *= zero();  // NaN stays, and is noticed.
    }
    cholesky_.solve(x);
    for (size_t i = 0; i < job_.users; ++i) x[i] = times(x[i], system_.scale[i]);
  }

  const V* per_gain() const { return per_gain_; }
  const V* variance() const { return variance_; }

 private:
  const Job& job_;
  System& system_;
  const Filter filter_;
  const Cholesky<Complex> cholesky_;
  V* const per_gain_;
  V* const variance_;
  Complex* const work_;
};

// Completes a result whose `estimates` hold a linear filter's output.
HWY_MAYBE_UNUSED static void remove_bias(const Job& job, const System& system, const Filter& filter,
                                         const V* per_gain, const V* variance, Equalised& result) {
  for (size_t i = 0; i < job.users; ++i) {
    result.observation[i] = times(result.estimates[i], per_gain[i]);
  }
  if (filter.weight > 0 && any(hn::Gt(system.distortion, zero()))) {
    const V share = all(1) / (all(1) + system.distortion);
    for (size_t i = 0; i < job.users; ++i) result.estimates[i] = times(result.estimates[i], share);
  }
  if (job.soft()) {
    for (size_t i = 0; i < job.users; ++i) result.variance[i] = variance[i];
  }
}

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
