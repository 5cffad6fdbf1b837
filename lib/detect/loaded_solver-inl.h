// SPDX-License-Identifier: GPL-3.0-or-later
// Solves (C + diag load) x = b in each lane, where C is the system's matrix with a unit diagonal.

#if defined(LCGNET_LOADED_SOLVER_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_LOADED_SOLVER_INL_H_
#undef LCGNET_LOADED_SOLVER_INL_H_
#else
#define LCGNET_LOADED_SOLVER_INL_H_
#endif

#include "detect/system-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// Past this diagonal entry of the inverse, rounding would move decisions.
constexpr float kLargestLoadedInverse = 2e4f;

struct LoadedSolver {
  LoadedSolver(const System& system, Scratch& scratch)
      : load(scratch.take<V>(system.users)),
        inverse(scratch.take<V>(system.users)),
        cholesky{system.users, scratch.take<Complex>(triangle(system.users)),
                 scratch.take<V>(system.users)},
        system_(system),
        work_(scratch.take<Complex>(Cholesky<Complex>::kBlock * system.users)) {}

  // Factors, and finds `inverse`. Returns where precision ran out.
  Mask invert() const {
    for (size_t i = 0; i < system_.users; ++i) inverse[i] = all(1) + load[i];
    cholesky.factor(system_.matrix, inverse);
    cholesky.inverse_diagonal(inverse, work_);
    Mask unsafe = no_lanes();
    for (size_t i = 0; i < system_.users; ++i) {
      unsafe = hn::Or(unsafe, exceeds(inverse[i], all(kLargestLoadedInverse)));
    }
    return unsafe;
  }

  // The share of a user's own symbol in its estimate.
  V gain(size_t i) const {
    return hn::Max(hn::NegMulAdd(load[i], inverse[i], all(1)), all(detect::kLeastGain));
  }

  V* const load;
  V* const inverse;  // The diagonal of the inverse.
  const Cholesky<Complex> cholesky;

 private:
  const System& system_;
  Complex* const work_;
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
