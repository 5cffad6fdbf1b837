// SPDX-License-Identifier: GPL-3.0-or-later
// The problem that LcgNet-X and expectation propagation solve: grid_problem.py, one to a lane.
//
// Arrays of unknowns hold each user's real and imaginary part in turn. With a real constellation
// the imaginary parts stay zero.

#if defined(LCGNET_GRID_PROBLEM_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_GRID_PROBLEM_INL_H_
#undef LCGNET_GRID_PROBLEM_INL_H_
#else
#define LCGNET_GRID_PROBLEM_INL_H_
#endif

#include <cmath>

#include "detect/system-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

struct GridProblem {
  // One user's levels.
  struct Grid {
    float top, level_energy, half_step;
  };

  GridProblem(const Job& job, System& system, ChannelMemory& memory, Scratch& scratch)
      : users(job.users),
        parts(job.real ? 1 : 2),
        unknowns(parts * users),
        samples(2 * (job.antennas + job.dropped)),
        grids(scratch.take<Grid>(users)),
        amplitude(memory.take<V>(users)),
        per_amplitude(memory.take<V>(users)),
        target(scratch.take<Complex>(users)),
        system_(system),
        dropped_(2 * job.dropped),
        x_(scratch.take<Complex>(users)) {
    for (const Job::Run& run : job.runs) {
      const float top = run.alphabet.levels - 1, level_energy = top * (top + 2) / 3;
      for (size_t i = run.first; i < run.end; ++i) {
        grids[i] = {top, level_energy, 1 / std::sqrt(parts * level_energy)};
      }
    }
  }

  // For each channel.
  void prepare() {
    system_.equilibrate(all(detect::kNoiseFloor));
    if (parts == 1) system_.drop_imaginary();
    for (size_t i = 0; i < users; ++i) {
      amplitude[i] = all(grids[i].half_step) / system_.scale[i];
      per_amplitude[i] = all(1 / grids[i].half_step) * system_.scale[i];
    }
  }

  // For each vector.
  void receive(const Received& received) {
    for (size_t i = 0; i < users; ++i) {
      target[i] = times(received.matched[i], system_.input_scale[i]);
      if (parts == 1) target[i].im = zero();
    }
    noise = hn::Max(system_.noise_var, all(detect::kLeastNoise)) * all(0.5f);
    energy = hn::MulAdd(noise, all(dropped_), received.energy * system_.energy_scale);
    rounding = hn::MulAdd(energy, all(detect::kEnergyRounding / samples), all(detect::kNoiseFloor));
  }

  void multiply(const Complex* x, Complex* product) const {
    HWY_NAMESPACE::multiply(system_.matrix, users, x, product);
  }

  // The variance that user i's transmitter adds to each level.
  V distortion(size_t i) const { return system_.distortion * all(grids[i].level_energy); }

  V nearest(V z, size_t i) const {
    const float top = grids[i].top;
    return clamp(hn::MulAdd(hn::Floor(z * all(0.5f)), all(2), all(1)), all(-top), all(top));
  }

  // Leaves b − C x in `residual`, which may be `levels`, and returns ‖y − H x‖².
  V fit(const Complex* levels, Complex* residual) const {
    for (size_t i = 0; i < users; ++i) x_[i] = times(levels[i], amplitude[i]);
    multiply(x_, residual);
    V re = zero(), im = zero();
    for (size_t i = 0; i < users; ++i) {
      residual[i] = {target[i].re - residual[i].re, target[i].im - residual[i].im};
      re = hn::MulAdd(x_[i].re, target[i].re + residual[i].re, re);
      im = hn::MulAdd(x_[i].im, target[i].im + residual[i].im, im);
    }
    return energy - re - im;
  }

  // The same for the levels nearest to z.
  V fit_nearest(const Complex* z, Complex* residual) const {
    for (size_t i = 0; i < users; ++i) {
      residual[i] = {nearest(z[i].re, i), parts == 1 ? zero() : nearest(z[i].im, i)};
    }
    return fit(residual, residual);
  }

  V expected_misfit() const {
    return hn::MulAdd(noise + rounding, all(samples), system_.distortion * all(users));
  }

  // Takes a result whose observation and variance are in grid units.
  void to_unit_energy(Equalised& result) const {
    for (size_t i = 0; i < users; ++i) {
      const V share = result.variance[i] * all(1 / grids[i].level_energy);
      result.observation[i] = times(result.observation[i], all(grids[i].half_step));
      result.estimates[i] = times(result.observation[i], all(1) / (all(1) + share));
      result.variance[i] = share * all(2.0f / parts);
    }
    // A sum that overflows need not show in the observation.
    result.deferred = hn::Or(result.deferred, exceeds(energy, all(1e15f)));
  }

  const size_t users, parts, unknowns;
  const float samples;
  Grid* const grids;
  V* const amplitude;
  V* const per_amplitude;
  Complex* const target;
  V energy, noise, rounding;

 private:
  System& system_;
  const float dropped_;  // Real samples, which count with their mean energy.
  Complex* const x_;
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
