// SPDX-License-Identifier: GPL-3.0-or-later
// The measurement of noise and distortion: noise.py, with one channel in each lane.

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/noise.cc"
#include "hwy/foreach_target.h"

#include <cmath>
#include <cstring>

#include "constants/noise.h"
#include "detect/axis-inl.h"
#include "detect/correlator-inl.h"
#include "detect/loaded_solver-inl.h"
#include "simd/denormals.h"
#include "simd/sort-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

// Keeps the factor of a singular channel within single precision.
constexpr float kLeastLoad = 1e-6f;
// A misfit below this share of ‖y‖² is too small to be found as a difference of energies.
constexpr float kLeastMisfit = 2e-4f;

class Measurement {
 public:
  Measurement(const Job& job, const Measured& out)
      : job_(job),
        out_(out),
        n_(job.users),
        count_(HWY_MIN(job.vectors, noise::kMostVectors)),
        step_(job.vectors / count_),
        memory_(scratch_),
        system_(job, memory_),
        correlator_(job, count_, scratch_, step_),
        solver_(system_, scratch_),
        axes_(job, scratch_),
        targets_(scratch_.take<Complex>(count_ * n_)),
        solutions_(scratch_.take<Complex>(count_ * n_)),
        decided_(scratch_.take<Complex>(count_ * n_)),
        x_(scratch_.take<Complex>(n_)),
        product_(scratch_.take<Complex>(n_)),
        samples_(scratch_.take<Complex>(kRows)),
        rows_(scratch_.take<Complex>(kRows * n_)),
        unbias_(scratch_.take<V>(n_)) {}

  void run() {
    const FlushDenormals flush;
    size_t count = 0;
    for (size_t b = 0; b < job_.channels; ++b) {
      const uint8_t* status = job_.status + b * job_.vectors;
      if (job_.only_escalated && !std::memchr(status, kEscalated, job_.vectors)) continue;
      channels_[count++] = b;
      if (count < kLanes) continue;
      run_group(count);
      count = 0;
    }
    if (count) run_group(count);
  }

 private:
  static constexpr size_t kRows = 8;  // Of H at a time, for a direct misfit.

  void run_group(size_t count) {
    for (size_t l = 0; l < kLanes; ++l) {
      channels_[l] = channels_[HWY_MIN(l, count - 1)];
      h_[l] = job_.h + channels_[l] * 2 * job_.antennas * n_;
      y_[l] = job_.y + channels_[l] * 2 * job_.antennas * job_.vectors;
    }
    correlator_.run(h_, y_, {system_.matrix, system_.powers, targets_, energies_}, h_[0], h_[0]);
    system_.normalise(channels_);
    system_.equilibrate(all(detect::kNoiseFloor));
    for (size_t k = 0; k < count_; ++k) {
      energies_[k] *= system_.energy_scale;
      Complex* target = targets_ + k * n_;
      for (size_t i = 0; i < n_; ++i) target[i] = times(target[i], system_.input_scale[i]);
    }
    find_noise();

    Mask failed = hn::Or(exceeds(noise_, all(1e12f)), hn::Gt(system_.deferred, zero()));
    failed = hn::Or(failed, hn::Eq(used_count_, zero()));
    V distortion = zero(), noise = noise_;
    if (out_.distortion) {
      const V ratio = noise / system_.noise_var;
      const V deviance = samples_used_ * (ratio - all(1) - quick_log(ratio));
      const V spare = samples_used_ - all(noise::kFewestSamples);
      const Mask kept = hn::Or(hn::Le(job_.estimated ? zero() : spare, zero()),
                               hn::Le(deviance, all(noise::kLargestDeviance)));
      noise = hn::IfThenElse(kept, system_.noise_var, noise);
      const V samples = job_.estimated ? hn::Max(spare, all(detect::kLeastGain))
                                       : hn::Max(samples_used_, all(noise::kGivenSamples));
      if (iterates() && !job_.estimated) equalise(noise);
      distortion = hn::IfThenElse(failed, system_.distortion, find_distortion(noise, samples));
      failed = hn::Or(failed, kept);
    } else if (iterates()) {
      const V raised = hn::MulAdd(
          noise, all(noise::kCaution) / hn::Max(samples_used_, all(detect::kLeastGain)), noise);
      noise = hn::Max(hn::Min(raised, decided_noise_), noise);
    }
    HWY_ALIGN float noises[kLanes], scales[kLanes], distortions[kLanes];
    hn::Store(hn::IfThenElse(failed, all(NAN), noise), D(), noises);
    hn::Store(system_.energy_scale, D(), scales);
    hn::Store(distortion, D(), distortions);
    for (size_t l = 0; l < count; ++l) {
      const size_t b = channels_[l];
      const bool kept = out_.distortion && std::isnan(noises[l]);
      out_.noise_var[b] = kept ? job_.noise_var[b] : double{noises[l]} / scales[l];
      if (out_.distortion) out_.distortion[b] = distortions[l];
    }
  }

  bool iterates() const { return count_ * (job_.antennas - n_) < noise::kEnoughSamples; }

  // NaN stays.
  static V floored(V noise) {
    return hn::IfThenElse(hn::Lt(noise, all(detect::kNoiseFloor)), all(detect::kNoiseFloor), noise);
  }

  void find_noise() {
    if (!iterates() || (out_.distortion && job_.estimated)) {
      equalise(iterates() ? system_.noise_var : all(detect::kNoiseFloor));
      return;
    }
    noise_ = all(noise::kFirstNoise);
    if (out_.distortion) noise_ = hn::Min(noise_, all(noise::kHeadroom) * system_.noise_var);
    for (size_t round = 0; round < noise::kRounds; ++round) {
      const V load = noise_, freedom = equalise(load);
      const V inside = all(1) - all(job_.antennas - n_) / freedom;
      noise_ *= hn::MulAdd(inside, noise_ / load - all(1), all(1));
      decided_noise_ = job_.grid() ? decided_misfit() * all(1.0f / job_.antennas) : all(HUGE_VALF);
      noise_ = floored(hn::IfThenElse(hn::Lt(decided_noise_, noise_), decided_noise_, noise_));
    }
  }

  // Measures what the filter for this noise leaves. Returns the samples in one misfit.
  V equalise(V load) {
    for (size_t i = 0; i < n_; ++i) {
      solver_.load[i] = hn::Max(load * system_.scale[i] * system_.scale[i], all(kLeastLoad));
    }
    solver_.invert();
    V freedom = all(job_.antennas - n_);
    for (size_t i = 0; i < n_; ++i) {
      freedom = hn::MulAdd(solver_.load[i], solver_.inverse[i], freedom);
      unbias_[i] = system_.scale[i] / solver_.gain(i);
    }
    freedom = hn::Max(freedom, all(detect::kLeastGain));
    V misfits[noise::kMostVectors];
    for (size_t k = 0; k < count_; ++k) {
      const Complex* target = targets_ + k * n_;
      Complex* x = solutions_ + k * n_;
      for (size_t i = 0; i < n_; ++i) x[i] = target[i];
      solver_.cholesky.solve(x);
      V re = zero(), im = zero();
      for (size_t i = 0; i < n_; ++i) {
        re = hn::MulAdd(x[i].re, hn::MulAdd(solver_.load[i], x[i].re, target[i].re), re);
        im = hn::MulAdd(x[i].im, hn::MulAdd(solver_.load[i], x[i].im, target[i].im), im);
      }
      misfits[k] = energies_[k] - re - im;
    }
    refine(misfits, solutions_);
    leave_out_outliers(misfits);
    noise_ = floored(mean(misfits) / freedom);
    samples_used_ = used_count_ * freedom;
    return freedom;
  }

  // Replaces the misfits that rounding may have spoiled with ‖y − H x‖² summed over the antennas.
  void refine(V* misfits, const Complex* solutions) const {
    for (size_t k = 0; k < count_; ++k) {
      const Mask small = hn::Lt(misfits[k], energies_[k] * all(kLeastMisfit));
      if (!any(small)) continue;
      // In the caller's scale.
      for (size_t i = 0; i < n_; ++i)
        x_[i] = times(solutions[k * n_ + i], system_.scale[i] * all(job_.scale));
      V sum = zero();
      for (size_t start = 0; start < job_.antennas; start += kRows) {
        const size_t rows = HWY_MIN(kRows, job_.antennas - start);
        load_lanes(h_, 2 * start * n_, 2 * rows * n_, parts(rows_));
        load_lanes(y_, 2 * (k * step_ * job_.antennas + start), 2 * rows, parts(samples_));
        for (size_t row = 0; row < rows; ++row) {
          Complex left = samples_[row];
          for (size_t i = 0; i < n_; ++i) subtract_product(left, rows_[row * n_ + i], x_[i]);
          add_power(sum, left);
        }
      }
      misfits[k] = hn::IfThenElse(small, sum * system_.energy_scale, misfits[k]);
    }
  }

  void leave_out_outliers(V* misfits) {
    const V absent = all(1e37f);
    V present = all(-0.5f), sorted[noise::kMostVectors];
    for (V& value : sorted) value = absent;
    for (size_t k = 0; k < count_; ++k) {
      used_[k] = hn::And(hn::Gt(energies_[k], zero()), hn::Lt(hn::Abs(misfits[k]), all(1e30f)));
      sorted[k] = hn::IfThenElse(used_[k], misfits[k], absent);
      present += hn::IfThenElseZero(used_[k], all(0.5f));
    }
    if (count_ > 1) sort_lanes<noise::kMostVectors>(sorted);
    const V limit = all(noise::kOutlier) * pick(sorted, hn::ConvertTo(DI(), present));
    used_count_ = zero();
    for (size_t k = 0; k < count_; ++k) {
      used_[k] = hn::And(used_[k], hn::Le(misfits[k], limit));
      used_count_ += hn::IfThenElseZero(used_[k], all(1));
    }
  }

  V mean(const V* values) const {
    V sum = zero();
    for (size_t k = 0; k < count_; ++k) sum += hn::IfThenElseZero(used_[k], values[k]);
    return sum / hn::Max(used_count_, all(1));
  }

  V decided_misfit() const {
    V misfits[noise::kMostVectors];
    for (size_t k = 0; k < count_; ++k) {
      Complex* x = decided_ + k * n_;
      for (size_t i = 0; i < n_; ++i) {
        Complex z = times(solutions_[k * n_ + i], unbias_[i]);
        x[i] = times({axes_[i][0].nearest(z.re), axes_[i][1].nearest(z.im)},
                     all(1) / system_.scale[i]);
      }
      multiply(system_.matrix, n_, x, product_);
      misfits[k] = energies_[k];
      for (size_t m = 0; m < 2 * n_; ++m) {
        const V target = parts(targets_ + k * n_)[m];
        misfits[k] = hn::MulAdd(parts(x)[m], parts(product_)[m] - target - target, misfits[k]);
      }
    }
    refine(misfits, decided_);
    return mean(misfits);
  }

  V find_distortion(V noise, V samples) const {
    V expected = zero(), seen = zero(), spread = zero(), total = zero();
    for (size_t i = 0; i < n_; ++i) {
      const Axis re = axes_[i][0], im = axes_[i][1];
      V scatter[noise::kMostVectors];
      for (size_t k = 0; k < count_; ++k) {
        Complex z = times(solutions_[k * n_ + i], unbias_[i]);
        scatter[k] = zero();
        add_power(scatter[k], z.re - re.nearest(z.re));
        if (im.levels > 1) add_power(scatter[k], z.im - im.nearest(z.im));
      }
      const float parts = im.levels > 1 ? 2 : 1;
      const V variance = noise * solver_.inverse[i] * system_.scale[i] * unbias_[i] * all(0.5f) +
                         system_.distortion * all(1 / parts);
      const V root = all(1) / (variance + all(noise::kScatterFloor * re.step * re.step / 4));
      const V weight = root * root, term = weight * variance;
      expected = hn::MulAdd(term, all(parts), expected);
      spread = hn::MulAdd(term * term, all(2 * parts), spread);
      seen = hn::MulAdd(weight, mean(scatter), seen);
      total += weight;
    }
    spread = spread / hn::Max(used_count_, all(1)) + expected * expected / samples;
    const V limit =
        all(noise::kSignificance) * hn::Sqrt(spread) + all(noise::kSkew) * spread / expected;
    const Mask significant = hn::Gt(seen - expected, limit);
    return system_.distortion + hn::IfThenElseZero(significant, (seen - expected) / total);
  }

  const Job& job_;
  const Measured out_;
  const size_t n_, count_, step_;
  Scratch scratch_;
  ChannelMemory memory_;
  System system_;
  Correlator correlator_;
  const LoadedSolver solver_;
  const UserAxes axes_;
  Complex *const targets_, *const solutions_, *const decided_;  // [vector][user]
  Complex *const x_, *const product_, *const samples_, *const rows_;
  V* const unbias_;  // From a solution to an unbiased symbol.
  size_t channels_[kLanes];
  const float *h_[kLanes], *y_[kLanes];
  V energies_[noise::kMostVectors], noise_, decided_noise_, samples_used_, used_count_;
  Mask used_[noise::kMostVectors];
};

void run(const Job& job, const Measured& out) { Measurement(job, out).run(); }

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {
HWY_EXPORT(run);
void run_measure(const Job& job, const Measured& out) { LCGNET_DISPATCH(run)(job, out); }
}  // namespace lcgnet
#endif
