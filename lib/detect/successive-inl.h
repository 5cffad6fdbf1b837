// SPDX-License-Identifier: GPL-3.0-or-later
// A detector's decisions as successive cancellation sees them: successive.py.

#if defined(LCGNET_SUCCESSIVE_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_SUCCESSIVE_INL_H_
#undef LCGNET_SUCCESSIVE_INL_H_
#else
#define LCGNET_SUCCESSIVE_INL_H_
#endif

#include "constants/x_check.h"
#include "detect/grid_problem-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

class Successive {
 public:
  Successive(const System& system, const GridProblem& problem, ChannelMemory& memory)
      : load(memory.take<V>(problem.users)),
        system_(system),
        problem_(problem),
        cholesky_{problem.users, memory.take<Complex>(triangle(problem.users)),
                  memory.take<V>(problem.users)} {}

  // For each channel.
  void prepare() const {
    const V noise = hn::Max(system_.noise_var, all(detect::kLeastNoise)) * all(0.5f);
    for (size_t i = 0; i < problem_.users; ++i) {
      const V alone = noise * problem_.per_amplitude[i] * problem_.per_amplitude[i];
      load[i] =
          hn::MulAdd(alone, all(1 / problem_.grids[i].level_energy), all(x_check::kLeastLoad));
      cholesky_.reciprocal[i] = all(1) + load[i];
    }
    cholesky_.factor(system_.matrix, cholesky_.reciprocal);
  }

  V enhancement(size_t i) const { return cholesky_.reciprocal[i] * cholesky_.reciprocal[i]; }

  // Turns the residual of the levels nearest to z into their LLRs, and returns the misfit.
  V view(const Complex* z, Complex* residual) const {
    V* values = parts(residual);
    for (size_t i = 0; i < problem_.users; ++i) {
      const V weight = load[i] * problem_.amplitude[i];
      for (size_t k = 2 * i; k < 2 * i + problem_.parts; ++k) {
        values[k] = hn::NegMulAdd(weight, problem_.nearest(parts(z)[k], i), values[k]);
      }
    }
    cholesky_.whiten(residual);
    const V noise = problem_.noise + problem_.rounding;
    V energy = zero();
    for (size_t i = 0; i < problem_.users; ++i) {
      const V unit = cholesky_.reciprocal[i] * problem_.per_amplitude[i];
      const V slope = all(2) / hn::MulAdd(noise * unit, unit, problem_.distortion(i));
      for (size_t k = 2 * i; k < 2 * i + problem_.parts; ++k) {
        const V white = values[k], level = problem_.nearest(parts(z)[k], i);
        const V offset = hn::Abs(white) * unit;
        const Mask outward = hn::And(hn::Eq(hn::Abs(level), all(problem_.grids[i].top)),
                                     hn::Gt(white * level, zero()));
        values[k] = (all(1) + hn::IfThenElse(outward, offset, hn::Neg(offset))) * slope;
        add_power(energy, white);
      }
    }
    return energy / (noise * all(problem_.unknowns));
  }

  // Where the strongest users' rounding hides the weakest, so that no misfit shows its errors.
  Mask blurred() const {
    V largest = zero();
    for (size_t i = 0; i < problem_.users; ++i)
      largest = hn::Max(largest, problem_.per_amplitude[i]);
    return hn::And(hn::Gt(problem_.rounding * largest * largest, all(x_check::kMostBlur)),
                   hn::Gt(problem_.rounding, all(x_check::kMostBlur) * problem_.noise));
  }

  V* const load;

 private:
  const System& system_;
  const GridProblem& problem_;
  const Cholesky<Complex> cholesky_;
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
