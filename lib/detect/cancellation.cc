// SPDX-License-Identifier: GPL-3.0-or-later
// Detection with a prior: cancellation.py.

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/cancellation.cc"
#include "hwy/foreach_target.h"

#include "constants/cancellation.h"
#include "detect/driver-inl.h"
#include "detect/loaded_solver-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

class Cancellation {
 public:
  static constexpr bool kLinear = false, kProbes = false;

  Cancellation(const Job& job, System& system, ChannelMemory&, Scratch& scratch, size_t rounds)
      : job_(job),
        system_(system),
        rounds_(rounds),
        n_(job.users),
        axes_(job, scratch),
        solver_(system, scratch),
        sites_(scratch.take<Moments>(n_)),
        posteriors_(scratch.take<Moments>(n_)),
        x_(scratch.take<Complex>(n_)),
        shift_(scratch.take<Complex>(n_)),
        weights_(scratch.take<V>(axes_.most_levels())) {}

  void prepare() { system_.equilibrate(all(detect::kNoiseFloor)); }
  bool needs_energy() const { return false; }

  void detect(const Received& received, Equalised& result) {
    for (size_t i = 0; i < n_; ++i) {
      clear(result.observation[i]);
      result.variance[i] = all(1e30f);
    }
    find_moments(received.prior, result, sites_);
    for (size_t i = 0; i < n_; ++i) sites_[i].variance += system_.distortion;
    result.deferred = observe(received.matched, result);
    for (size_t round = 1; round < rounds_; ++round) {
      find_moments(received.prior, result, posteriors_);
      refit(result);
      result.deferred = hn::Or(result.deferred, observe(received.matched, result));
    }
    for (size_t i = 0; i < n_; ++i) {
      result.variance[i] += system_.distortion;
      result.estimates[i] = times(result.observation[i], all(1) / (all(1) + result.variance[i]));
    }
  }

 private:
  struct Moments {
    Complex mean;
    V variance;
  };

  // Finds each symbol as y and the other sites show it. Returns where precision ran out.
  Mask observe(const Complex* matched, Equalised& result) const {
    for (size_t i = 0; i < n_; ++i) {
      const V scale = system_.scale[i];
      const V noise = result.variance[i] = system_.noise_var * scale * scale;
      const V variance = hn::Max(sites_[i].variance, noise * all(1 / cancellation::kLargestLoad));
      solver_.load[i] = noise / variance + all(detect::kNoiseFloor);
      x_[i] = times(sites_[i].mean, all(1) / scale);
    }
    multiply(system_.matrix, n_, x_, shift_);
    for (size_t k = 0; k < 2 * n_; ++k) {
      parts(shift_)[k] =
          hn::MulSub(parts(matched)[k], system_.input_scale[k / 2], parts(shift_)[k]);
    }
    const Mask unsafe = solver_.invert();
    solver_.cholesky.solve(shift_);
    for (size_t i = 0; i < n_; ++i) {
      const V per_gain = all(1) / solver_.gain(i);
      Complex shift = times(shift_[i], system_.scale[i] * per_gain);
      result.observation[i] = {sites_[i].mean.re + shift.re, sites_[i].mean.im + shift.im};
      result.variance[i] *= solver_.inverse[i] * per_gain;
    }
    return unsafe;
  }

  // Of each symbol, given its prior and its observation.
  void find_moments(const V* prior, const Equalised& seen, Moments* out) const {
    for (const Job::Run& run : job_.runs) {
      for (size_t i = run.first; i < run.end; ++i, prior += run.alphabet.bits) {
        const V precision = all(1) / (seen.variance[i] + system_.distortion);
        out[i].variance = zero();
        for (size_t part = 0; part < 2; ++part) {
          const LabelledAxis& axis = axes_[i][part];
          const V z = parts(seen.observation + i)[part];
          V& mean = parts(&out[i].mean)[part];
          out[i].variance += axis.levels == 2   ? moments<2>(axis, z, precision, prior, mean)
                             : axis.levels == 4 ? moments<4>(axis, z, precision, prior, mean)
                                                : moments<0>(axis, z, precision, prior, mean);
        }
      }
    }
  }

  // Returns the variance.
  template <size_t kLevels>
  HWY_INLINE V moments(const LabelledAxis& axis, V z, V precision, const V* prior, V& mean) const {
    const size_t levels = kLevels ? kLevels : axis.levels;
    axis.weigh<kLevels>(z, precision, prior, weights_);
    V total = zero(), first = zero(), second = zero(), index = zero();
    for (size_t k = 0; k < levels; ++k, index += all(1)) {
      total += weights_[k];
      first = hn::MulAdd(weights_[k], index, first);
    }
    const V per_total = all(1) / total, centre = first * per_total;
    index = hn::Neg(centre);
    for (size_t k = 0; k < levels; ++k, index += all(1)) {
      second = hn::MulAdd(weights_[k], index * index, second);
    }
    mean = axis.level(centre);
    return second * per_total * all(axis.step * axis.step);
  }

  void refit(const Equalised& seen) const {
    const V old = all(cancellation::kDamping), one = all(1);
    for (size_t i = 0; i < n_; ++i) {
      const V tau = seen.variance[i], kept = system_.distortion / (tau + system_.distortion);
      const V share =
          hn::Min(hn::MulAdd((one - kept) * (one - kept), posteriors_[i].variance / tau, kept),
                  all(cancellation::kLargestShare));
      const V fresh = (one - old) / (one - share);
      for (size_t part = 0; part < 2; ++part) {
        const V z = parts(seen.observation + i)[part], sent = parts(&posteriors_[i].mean)[part];
        V& mean = parts(&sites_[i].mean)[part];
        mean = old * mean + fresh * (sent + kept * (z - sent) - share * z);
      }
      sites_[i].variance = old * sites_[i].variance + fresh * tau * share;
    }
  }

  const Job& job_;
  System& system_;
  const size_t rounds_, n_;
  const UserAxes axes_;
  const LoadedSolver solver_;
  Moments *const sites_, *const posteriors_;
  Complex *const x_, *const shift_;
  V* const weights_;
};

void run(const Job& job, size_t rounds) { Driver<Cancellation>(job, rounds).run(); }

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {
HWY_EXPORT(run);
void run_cancellation(const Job& job, size_t rounds) { LCGNET_DISPATCH(run)(job, rounds); }
}  // namespace lcgnet
#endif
