// SPDX-License-Identifier: GPL-3.0-or-later
// LcgNetV and LcgNetS: lcgnet_linear.py and linear_check.py.

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/lcgnet_linear.cc"
#include "hwy/foreach_target.h"

#include <cmath>

#include "detect/driver-inl.h"
#include "detect/exact_filter-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

class LcgNetLinear {
 public:
  static constexpr bool kLinear = true, kProbes = false;

  LcgNetLinear(const Job& job, System& system, ChannelMemory& memory, Scratch& scratch,
               const LinearNetwork& network)
      : job_(job),
        system_(system),
        network_(network),
        n_(job.users),
        real_(network.filter.real),
        axis_(job.runs[0].alphabet),
        per_gain_(memory.take<V>(n_)),
        limits_(*memory.take<Limits>(1)),
        peaks_(scratch.take<V>(n_)),
        target_(scratch.take<Complex>(n_)),
        x_(scratch.take<Complex>(n_)),
        r_(scratch.take<Complex>(n_)),
        d_(scratch.take<Complex>(n_)),
        product_(scratch.take<Complex>(n_)),
        exact_(job, system, memory, scratch, network.filter, false) {}

  void prepare() {
    const V load = ExactFilter::load(system_, network_.filter);
    system_.equilibrate(load);
    system_.row_energies(per_gain_, peaks_, real_);
    if (network_.check) set_limits(load);
    estimate_gains(load);
    if (job_.soft()) exact_.factor(load);
  }

  void detect(const Received& received, Equalised& result) {
    const V residual = solve(received.matched, result.estimates);
    unbias(result);
    if (!network_.check) return;
    result.escalated = exceeds(residual, limits_.tight);
    const Mask plausible = hn::And(result.escalated, hn::Le(residual, limits_.loose));
    if (!job_.grid() || !any(plausible)) return;
    const Mask fits = hn::Le(misfit(result.observation, received.energy), zero());
    result.escalated = hn::AndNot(hn::And(plausible, fits), result.escalated);
  }

  // Runs the layers. With the check on, returns the energy of the true residual.
  HWY_NOINLINE V solve(const Complex* matched, Complex* estimates) {
    for (size_t i = 0; i < n_; ++i) {
      target_[i] = r_[i] = d_[i] = times(matched[i], system_.input_scale[i]);
      clear(x_[i]);
    }
    V* HWY_RESTRICT x = parts(x_);
    V* HWY_RESTRICT r = parts(r_);
    V* HWY_RESTRICT d = parts(d_);
    const V* HWY_RESTRICT product = parts(product_);
    const size_t width = 2 * n_;
    const float *alpha = network_.alpha, *beta = network_.beta;
    for (size_t layer = 1; layer < network_.layers; ++layer, alpha += width, beta += width) {
      multiply(system_.matrix, n_, d_, product_);
      for (size_t m = 0; m < width; ++m) {
        const V step = all(alpha[m]);
        x[m] = hn::MulAdd(step, d[m], x[m]);
        r[m] = hn::NegMulAdd(step, product[m], r[m]);
        d[m] = hn::MulAdd(all(beta[m]), d[m], r[m]);
      }
    }
    // The last layer's residual and direction have no use.
    for (size_t m = 0; m < width; ++m) x[m] = hn::MulAdd(all(alpha[m]), d[m], x[m]);
    for (size_t i = 0; i < n_; ++i) estimates[i] = times(x_[i], system_.scale[i]);
    return network_.check ? true_residual() : zero();
  }

  void unbias(Equalised& result) const {
    remove_bias(job_, system_, network_.filter, per_gain_, exact_.variance(), result);
  }

  bool needs_energy() const { return network_.check; }
  size_t fold_from() const { return network_.fold_from; }

  bool complex_linear() const {
    for (size_t m = 0; m < network_.layers * 2 * n_; m += 2) {
      if (network_.alpha[m] != network_.alpha[m + 1]) return false;
      if (network_.beta[m] != network_.beta[m + 1]) return false;
    }
    return !real_;
  }

  // `error` is summed over `parts` inputs a user. A complex symbol has half its energy in each.
  bool channel_passes(float error, size_t parts) const {
    return !network_.check || error / (real_ ? 1 : parts) <= hn::GetLane(limits_.channel);
  }

 private:
  struct Limits {
    V tight, loose, channel, misfit, load;
  };

  void set_limits(V load) {
    const LinearLimits& limit = network_.limits;
    V weakest = system_.powers[0], strongest = weakest, peak = zero();
    for (size_t i = 0; i < n_; ++i) {
      weakest = hn::Min(weakest, system_.powers[i]);
      strongest = hn::Max(strongest, system_.powers[i]);
      peak = hn::Max(peak, peaks_[i]);
    }
    const V noise = system_.noise_var * all(real_ ? 0.5f : 1);
    const V spread = noise * all(limit.noise_share * n_);
    const V step = (weakest + load) * all(axis_.step * axis_.step);
    const V gap = all(1) - hn::Sqrt(peak);
    const V eigenvalue = load / (strongest + load) + gap * all(limit.least_eigenvalue);
    limits_.tight = noise * eigenvalue * all(limit.tight);
    limits_.loose = gap * hn::Max(spread, gap * step * all(limit.step_share * n_));
    limits_.channel = hn::Max(spread, step * all(limit.channel_step_share));
    const float antennas = job_.antennas, users = n_;
    limits_.misfit = system_.noise_var * all(antennas + limit.deviations * std::sqrt(antennas)) +
                     system_.distortion * all(users + limit.deviations * std::sqrt(2 * users));
    limits_.load = load;
  }

  // Turns the row energies in per_gain_ into the reciprocal of each user's gain.
  void estimate_gains(V load) {
    const V usual = all(HWY_MAX(detect::kOverlapCap, (n_ - 1.0f) / job_.antennas));
    for (size_t i = 0; i < n_; ++i) {
      const V nu = load * system_.scale[i] * system_.scale[i];
      const V per_signal = all(1) / hn::Max(all(1) - nu, all(detect::kLeastGain));
      const V overlap = hn::Min(per_gain_[i] * per_signal, hn::Max(usual, peaks_[i] * per_signal));
      const V rest = all(1) - overlap;
      const V t = all(0.5f) * (rest + hn::Sqrt(rest * rest + all(4) * overlap * nu));
      per_gain_[i] = all(1) / hn::Max(all(1) - nu / hn::Max(t, nu), all(detect::kLeastGain));
    }
  }

  V true_residual() {
    if (real_) {
      for (size_t i = 0; i < n_; ++i) x_[i].im = zero();
    }
    multiply(system_.matrix, n_, x_, product_);
    V re = zero(), im = zero();
    for (size_t i = 0; i < n_; ++i) {
      add_power(re, target_[i].re - product_[i].re);
      add_power(im, target_[i].im - product_[i].im);
    }
    return real_ ? re : re + im;
  }

  // By how much ‖y − H s‖² of the decisions exceeds its limit.
  V misfit(const Complex* observation, V energy) {
    V re = zero(), im = zero();
    for (size_t i = 0; i < n_; ++i) {
      const V imaginary = job_.real ? zero() : axis_.nearest(observation[i].im);
      Complex symbol = {axis_.nearest(observation[i].re), imaginary};
      add_power(im, symbol);
      x_[i] = times(symbol, all(1) / system_.scale[i]);
    }
    im *= hn::Neg(limits_.load);
    multiply(system_.matrix, n_, x_, product_);
    for (size_t i = 0; i < n_; ++i) {
      re = hn::MulAdd(x_[i].re, product_[i].re - all(2) * target_[i].re, re);
      im = hn::MulAdd(x_[i].im, product_[i].im - all(2) * target_[i].im, im);
    }
    return energy * system_.energy_scale * all(1 - detect::kEnergyRounding) + re + im -
           limits_.misfit;
  }

  const Job& job_;
  System& system_;
  const LinearNetwork& network_;
  const size_t n_;
  const bool real_;
  const Axis axis_;
  V* const per_gain_;
  Limits& limits_;
  V* const peaks_;
  Complex *const target_, *const x_, *const r_, *const d_, *const product_;
  ExactFilter exact_;  // LLRs need the exact error variance.
};

void run(const Job& job, const LinearNetwork& settings) {
  Driver<LcgNetLinear>(job, settings).run();
}

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {
HWY_EXPORT(run);
void run_lcgnet_linear(const Job& job, const LinearNetwork& settings) {
  LCGNET_DISPATCH(run)(job, settings);
}
}  // namespace lcgnet
#endif
