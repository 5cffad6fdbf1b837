// SPDX-License-Identifier: GPL-3.0-or-later
// A slot's samples to its grid, with an antenna in each lane. See lcgnet/nr/ofdm.py.

// clang-format off
#include "simd/targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "nr/demodulation.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"
// clang-format on

#include "nr/job.h"
#include "nr/values-inl.h"
#include "ofdm/fft-inl.h"
#include "simd/denormals.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {
namespace {

void demodulate_slot(const nr::Demodulation& job) {
  thread_local FftPlan plan;
  if (plan.size != job.size) plan = FftPlan(job.size);
  Scratch scratch;
  Fft fft(plan, scratch);
  Complex* bins = scratch.take<Complex>(job.subcarriers);
  const size_t half = job.subcarriers / 2;
  for (size_t symbol = 0; symbol < job.symbols; ++symbol) {
    for (size_t first = 0; first < job.antennas; first += kLanes) {
      const nr::Value* samples = job.samples + job.starts[symbol] * job.antennas + first;
      // Lanes past the last antenna take what follows it, and are not stored.
      const size_t left = job.size * job.antennas - first;
      for (size_t n = 0; n < job.size; ++n) {
        const size_t at = n * job.antennas;
        fft.values[n] = mul(load_values(samples + at, left - at), spread(job.turns[n]));
      }
      fft.forward();
      for (size_t k = 0; k < job.subcarriers; ++k) {
        const Complex value = fft.values[k < half ? job.size - half + k : k - half];
        bins[k] = mul(value, spread(nr::times(job.phases[symbol], job.ramp[k])));
      }
      float* rows[kLanes] = {};
      for (size_t a = first; a < std::min(first + kLanes, job.antennas); ++a) {
        rows[a - first] =
            reinterpret_cast<float*>(job.grid + (a * job.symbols + symbol) * job.subcarriers);
      }
      store_lanes(parts(bins), 2 * job.subcarriers, rows);
    }
  }
}

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE::uplink

namespace lcgnet::HWY_NAMESPACE {
namespace {

void run_demodulation(const nr::Demodulation& job) { uplink::demodulate_slot(job); }

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {

HWY_EXPORT(run_demodulation);

void nr::demodulate(const Demodulation& job) {
  const FlushDenormals flush;
  LCGNET_DISPATCH(run_demodulation)(job);
}

}  // namespace lcgnet
#endif
