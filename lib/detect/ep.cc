// SPDX-License-Identifier: GPL-3.0-or-later
// Expectation propagation: ep.py.

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/ep.cc"
#include "hwy/foreach_target.h"

#include "constants/ep.h"
#include "detect/driver-inl.h"
#include "detect/successive-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

// Past this diagonal entry of the inverse, rounding would move decisions.
constexpr float kLargestInverse = 2e4f;

class Propagation {
 public:
  static constexpr bool kLinear = false, kProbes = false;

  Propagation(const Job& job, System& system, ChannelMemory& memory, Scratch& scratch,
              const EpSchedule& schedule)
      : system_(system),
        schedule_(schedule),
        problem_(job, system, memory, scratch),
        n_(problem_.unknowns),
        stride_(2 / problem_.parts),
        cholesky_{n_, scratch.take<V>(triangle(n_)), scratch.take<V>(n_)},
        site_mean_(scratch.take<Complex>(job.users)),
        residual_(scratch.take<Complex>(job.users)),
        site_variance_(scratch.take<V>(n_)),
        diagonal_(scratch.take<V>(n_)),
        load_(scratch.take<V>(n_)),
        shift_(scratch.take<V>(n_)),
        z_(scratch.take<V>(n_)),
        tau_(scratch.take<V>(n_)),
        last_z_(scratch.take<V>(n_)),
        work_(scratch.take<V>(Cholesky<V>::kBlock * n_)),
        overlap_(memory.take<V>(job.users)),
        successive_(system, problem_, memory) {}

  void prepare() {
    problem_.prepare();
    system_.row_energies(overlap_, work_, false);
    if (schedule_.check) successive_.prepare();
  }

  bool needs_energy() const { return true; }

  void detect(const Received& received, Equalised& result) {
    problem_.receive(received);
    for (size_t i = 0; i < problem_.users; ++i) {
      clear(site_mean_[i]);
      clear(result.observation[i]);
    }
    for (size_t k = 0; k < n_; ++k) {
      site_variance_[k] = all(grid().level_energy) + problem_.distortion(0);
      last_z_[k] = zero();
    }
    noise_ = problem_.noise;
    distortion_ = problem_.distortion(0);
    result.deferred = no_lanes();
    Mask done = no_lanes();
    for (size_t iteration = 0; iteration < schedule_.iterations; ++iteration) {
      result.deferred = hn::Or(result.deferred, hn::AndNot(done, observe()));
      if (schedule_.adaptive && iteration) estimate_distortion();
      record(done, result);
      if (iteration + 1 == schedule_.iterations) break;
      if (!schedule_.adaptive) {
        update_textbook();
        continue;
      }
      const V change = update_adaptive(iteration);
      if (iteration >= ep::kFirstExit) done = hn::Or(done, hn::Le(change, all(ep::kTolerance)));
      if (hn::AllTrue(D(), hn::Or(done, result.deferred))) break;
    }
    if (!schedule_.adaptive) add_leak(result);
    if (schedule_.check) result.escalated = doubtful(result.observation);
    problem_.to_unit_energy(result);
  }

 private:
  const GridProblem::Grid& grid() const { return problem_.grids[0]; }  // All users have the same.
  size_t user(size_t k) const { return k * stride_ / 2; }
  V& site_mean(size_t k) const { return parts(site_mean_)[k * stride_]; }

  // Where the levels do not explain y, or where close users have others that might.
  Mask doubtful(const Complex* z) const {
    const V misfit = problem_.fit_nearest(z, residual_), expected = problem_.expected_misfit();
    const V limit = expected * all(1 + ep::kMostDeviations * std::sqrt(2 / problem_.samples));
    const V excess = expected / (problem_.noise + problem_.rounding) - all(problem_.samples);
    const V in_span = hn::MulAdd(excess, all(1.0f / n_), all(1)) *
                      all(1 + ep::kSpanDeviations * std::sqrt(2.0f / n_));
    Mask found = hn::Or(exceeds(misfit, limit), exceeds(successive_.view(z, residual_), in_span));
    for (size_t k = 0; k < n_; ++k) {
      const Mask close = hn::Gt(successive_.enhancement(user(k)), all(ep::kCloseEnhancement));
      found =
          hn::Or(found, hn::And(close, hn::Lt(parts(residual_)[k * stride_], all(ep::kSureLlr))));
    }
    return hn::Or(found, successive_.blurred());
  }

  void copy_real_form() {
    if (problem_.parts == 1) {
      for (size_t i = 0; i < triangle(n_); ++i) cholesky_.lower[i] = system_.matrix[i].re;
      return;
    }
    for (size_t i = 0; i < problem_.users; ++i) {
      const Complex* row = system_.matrix + triangle(i);
      V *re = cholesky_.lower + triangle(2 * i), *im = cholesky_.lower + triangle(2 * i + 1);
      for (size_t j = 0; j < i; ++j) {
        re[2 * j] = im[2 * j + 1] = row[j].re;
        re[2 * j + 1] = hn::Neg(row[j].im);
        im[2 * j] = row[j].im;
      }
      im[2 * i] = zero();
    }
  }

  // Finds z and tau: each level as y and the other sites show it. Returns where precision ran out.
  Mask observe() {
    V misfit = problem_.fit(site_mean_, residual_);
    for (size_t k = 0; k < n_; ++k) {
      const V per_w = problem_.per_amplitude[user(k)];
      load_[k] = clamp(noise_ * per_w * per_w / site_variance_[k], all(detect::kNoiseFloor),
                       all(ep::kLargestLoad));
      diagonal_[k] = all(1) + load_[k];
      shift_[k] = parts(residual_)[k * stride_];
    }
    copy_real_form();
    cholesky_.factor(cholesky_.lower, diagonal_);
    cholesky_.solve(shift_);
    V* inverse = diagonal_;
    cholesky_.inverse_diagonal(inverse, work_);

    Mask unsafe = no_lanes();
    V freedom = all(problem_.samples);
    for (size_t k = 0; k < n_; ++k) {
      unsafe = hn::Or(unsafe, exceeds(inverse[k], all(kLargestInverse)));
      const V per_w = problem_.per_amplitude[user(k)];
      const V gain = hn::Max(all(1) - load_[k] * inverse[k], all(detect::kLeastGain));
      z_[k] = hn::MulAdd(shift_[k], per_w / gain, site_mean(k));
      tau_[k] = inverse[k] * per_w * per_w / gain;
      misfit -= shift_[k] * hn::MulAdd(load_[k], shift_[k], parts(residual_)[k * stride_]);
      freedom -= gain;
    }
    V noise = noise_;
    if (schedule_.adaptive) {
      misfit = hn::Max(misfit - all(problem_.samples) * problem_.rounding, zero());
      noise_ = hn::MulAdd(all(ep::kNoisePriorSamples), problem_.noise, misfit) /
               (freedom + all(ep::kNoisePriorSamples));
      noise = hn::Max(noise, noise_);
    }
    for (size_t k = 0; k < n_; ++k) tau_[k] *= noise;
    return unsafe;
  }

  void estimate_distortion() {
    V seen = zero(), expected = zero(), weights = zero();
    for (size_t k = 0; k < n_; ++k) {
      const V error = z_[k] - problem_.nearest(z_[k], 0);
      const V spread = tau_[k] + distortion_ + all(ep::kScatterFloor),
              weight = all(1) / (spread * spread);
      seen = hn::MulAdd(weight, error * error, seen);
      expected = hn::MulAdd(weight, tau_[k], expected);
      weights += weight;
    }
    const V limit = expected * all(1 + ep::kSignificance * std::sqrt(2.0f / n_));
    const V excess = hn::IfThenElseZero(hn::Gt(seen, limit), (seen - expected) / weights);
    distortion_ = hn::Max(excess, problem_.distortion(0));
  }

  void record(Mask done, Equalised& result) const {
    for (size_t k = 0; k < n_; ++k) {
      V& z = parts(result.observation)[k * stride_];
      z = hn::IfThenElse(done, z, z_[k]);
    }
    for (size_t i = 0, parts = problem_.parts; i < problem_.users; ++i) {
      const V tau = (tau_[parts * i] + tau_[parts * i + parts - 1]) * all(0.5f);
      result.variance[i] = hn::IfThenElse(done, result.variance[i], tau + distortion_);
    }
  }

  struct Moments {
    V mean, variance;
  };

  // Of what the transmitter sent, given z.
  Moments posterior(size_t k) const {
    const V z = z_[k], nearest = problem_.nearest(z, 0);
    const V per_spread = all(1) / (tau_[k] + distortion_);
    V total = zero(), first = zero(), second = zero();
    for (float level = -grid().top; level <= grid().top; level += 2) {
      const V offset = all(level) - nearest;
      const V metric = offset * (z - nearest - all(0.5f) * offset) * per_spread;
      const V weight = quick_exp(clamp(metric, all(ep::kLeastExponent), zero()));
      total += weight;
      first = hn::MulAdd(weight, offset, first);
      second = hn::MulAdd(weight, offset * offset, second);
    }
    const V offset = first / total, variance = second / total - offset * offset;
    const V mean = nearest + offset, kept = distortion_ * per_spread, rest = all(1) - kept;
    return {hn::MulAdd(kept, z - mean, mean), rest * rest * variance + kept * tau_[k]};
  }

  void add_leak(Equalised& result) const {
    V excess = zero();
    for (size_t k = 0; k < n_; ++k) {
      const auto [mean, variance] = posterior(k);
      const V share = site_variance_[k] / (site_variance_[k] + tau_[k]);
      const V error = mean - hn::MulAdd(share, z_[k] - site_mean(k), site_mean(k));
      const V w = problem_.amplitude[user(k)];
      excess += w * w * (variance + error * error - share * tau_[k]);
    }
    excess = hn::Max(excess, zero()) * all(ep::kLeakageWeight / n_);
    for (size_t i = 0; i < problem_.users; ++i) {
      const V per_w = problem_.per_amplitude[i];
      result.variance[i] += excess * overlap_[i] * per_w * per_w;
    }
  }

  // The site that turns z into a posterior with this mean and this share of z's variance.
  Moments site(size_t k, V mean, V share) const {
    const V per_rest = all(1) / (all(1) - share);
    return {(mean - share * z_[k]) * per_rest, tau_[k] * share * per_rest};
  }

  void update_textbook() {
    for (size_t k = 0; k < n_; ++k) {
      const auto [mean, variance] = posterior(k);
      const V share = hn::Max(variance / tau_[k], all(ep::kLeastShare));
      const Mask usable = hn::Lt(share, all(ep::kUsableShare));
      Moments next = site(k, mean, share);
      const V old = all(ep::kTextbookDamping) / site_variance_[k],
              fresh = all(1 - ep::kTextbookDamping) / next.variance;
      const V blend = all(1) / (old + fresh);
      site_mean(k) =
          hn::IfThenElse(usable, (old * site_mean(k) + fresh * next.mean) * blend, site_mean(k));
      site_variance_[k] = hn::IfThenElse(usable, blend, site_variance_[k]);
    }
  }

  // Returns the sum of squares by which z moved, in standard deviations.
  V update_adaptive(size_t iteration) {
    const V least = all(ep::kFirstFloor * std::pow(ep::kFloorDecay, iteration));
    V change = zero();
    for (size_t k = 0; k < n_; ++k) {
      const auto [mean, variance] = posterior(k);
      Moments next = site(
          k, mean,
          clamp(hn::Max(variance, least) / tau_[k], all(ep::kLeastShare), all(ep::kLargestShare)));
      site_mean(k) = hn::MulAdd(all(ep::kDamping), site_mean(k) - next.mean, next.mean);
      site_variance_[k] =
          hn::MulAdd(all(ep::kDamping), site_variance_[k] - next.variance, next.variance);
      const V moved = z_[k] - last_z_[k];
      change += moved * moved / (tau_[k] + distortion_);
      last_z_[k] = z_[k];
    }
    return change;
  }

  System& system_;
  const EpSchedule schedule_;
  GridProblem problem_;
  const size_t n_, stride_;  // The unknowns, and their spacing in an array of complex values.
  const Cholesky<V> cholesky_;
  Complex *const site_mean_, *const residual_;
  V *const site_variance_, *const diagonal_, *const load_, *const shift_;
  V *const z_, *const tau_, *const last_z_, *const work_, *const overlap_;
  const Successive successive_;
  V noise_, distortion_;
};

void run(const Job& job, const EpSchedule& settings) { Driver<Propagation>(job, settings).run(); }

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {
HWY_EXPORT(run);
void run_ep(const Job& job, const EpSchedule& settings) { LCGNET_DISPATCH(run)(job, settings); }
}  // namespace lcgnet
#endif
