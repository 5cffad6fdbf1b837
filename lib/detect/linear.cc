// SPDX-License-Identifier: GPL-3.0-or-later
// Zero forcing, LMMSE and widely linear MMSE.

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/linear.cc"
#include "hwy/foreach_target.h"

#include "detect/driver-inl.h"
#include "detect/exact_filter-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

class Linear {
 public:
  static constexpr bool kLinear = true, kProbes = false;

  Linear(const Job& job, System& system, ChannelMemory& memory, Scratch& scratch,
         const Filter& filter)
      : job_(job),
        system_(system),
        filter_(filter),
        exact_(job, system, memory, scratch, filter, true) {}

  void prepare() {
    const V load = ExactFilter::load(system_, filter_);
    system_.equilibrate(load);
    exact_.factor(load);
  }

  void detect(const Received& received, Equalised& result) {
    solve(received.matched, result.estimates);
    unbias(result);
  }

  V solve(const Complex* matched, Complex* estimates) const {
    exact_.solve(matched, estimates);
    return zero();
  }

  void unbias(Equalised& result) const {
    remove_bias(job_, system_, filter_, exact_.per_gain(), exact_.variance(), result);
  }

  // Folding costs about as much as this many solves.
  size_t fold_from() const { return job_.users + 2 * job_.antennas; }
  bool needs_energy() const { return false; }
  bool complex_linear() const { return !filter_.real; }
  bool channel_passes(float, size_t) const { return true; }

 private:
  const Job& job_;
  System& system_;
  const Filter filter_;
  ExactFilter exact_;
};

void run(const Job& job, const Filter& settings) { Driver<Linear>(job, settings).run(); }

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {
HWY_EXPORT(run);
void run_linear(const Job& job, const Filter& settings) { LCGNET_DISPATCH(run)(job, settings); }
}  // namespace lcgnet
#endif
