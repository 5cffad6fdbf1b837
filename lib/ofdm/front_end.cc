// SPDX-License-Identifier: GPL-3.0-or-later
// The stages from a frame's samples to a detector's input, together and one by one.

#include <chrono>

#include "ofdm/layout.h"
#include "simd/denormals.h"
#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ofdm/front_end.cc"
#include "hwy/foreach_target.h"

#include "ofdm/equalised-inl.h"
#include "ofdm/offsets-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace uplink {
namespace {

// Adds the time between its laps to each stage's, if it is given somewhere to.
class Stopwatch {
 public:
  explicit Stopwatch(double* seconds) : seconds_(seconds) {}
  void lap(Stage stage) {
    const auto now = std::chrono::steady_clock::now();
    if (seconds_) seconds_[stage] += std::chrono::duration<double>(now - last_).count();
    last_ = now;
  }

 private:
  double* const seconds_;
  std::chrono::steady_clock::time_point last_ = std::chrono::steady_clock::now();
};

// A grid, and the stages that estimate its channel.
struct Preamble {
  Preamble(const Layout& layout, const float* scales, size_t inputs, Scratch& scratch)
      : grid(layout, scales, inputs, scratch),
        smoother(layout.delays, grid.blocks, layout.users, grid.antennas, scratch),
        estimator(grid, smoother, scratch) {}

  // Takes the first `symbols` of (symbols, FFT bins, antennas), times the scales.
  void read(const Samples& input, size_t symbols, const float* scales, Scratch& scratch) {
    const size_t size = grid.layout.size;
    Complex* spectrum = scratch.take<Complex>(size + 1);
    spectrum[size] = nothing();
    clear_all(grid.values, grid.blocks * grid.stride);
    for (size_t t = 0; t < symbols; ++t) {
      for (size_t first = 0; first < input.antennas; first += kLanes) {
        for (size_t k = 0; k < size; ++k) {
          spectrum[k] = times(input.across(t * size + k, first), load(scales + first));
        }
        grid.put(t, first, spectrum);
      }
    }
  }

  // Where an entry of H is in numpy's (used bins, antennas, users), and here.
  size_t index(size_t k, size_t u, size_t a, size_t inputs) const {
    return (grid.layout.used_places[k] * inputs + grid.sources[a]) * grid.layout.users + u;
  }
  Complex& h(size_t k, size_t u, size_t a) {
    return estimator.h[(k / kLanes * grid.layout.users + u) * grid.antennas + a];
  }

  void track(Refinement refinement, const Equalised& out, Stopwatch& watch, Scratch& scratch) {
    Fit fit(grid, estimator, smoother, out, scratch);
    fit.run(refinement.rounds);
    if (refinement.noise_var >= 0) {
      std::vector<double> variances;
      for (const double unit : grid.units) {
        variances.push_back(unit > 0 ? refinement.noise_var / unit / unit : 1);
      }
      fit.noise.set_variances(variances);
      fit.match();
    }
    watch.lap(kTracking);
    Writer(fit, out, scratch).write();
    watch.lap(kOutput);
  }

  Grid grid;
  Smoother smoother;
  Estimator estimator;
};

}  // namespace
}  // namespace uplink

Status equalise_here(const Layout& layout, const Single* values, bool mended, double max_offset,
                     Refinement refinement, const Equalised& out, double* seconds) {
  uplink::Stopwatch watch(seconds);
  uplink::Samples samples(values, layout.length, out.antennas);
  if (!mended && (samples.needs_mending || samples.has_zero_run(layout.preamble))) {
    return Status::kNeedsMending;
  }
  if (!samples.live) return Status::kNoSignal;
  Scratch scratch;
  const std::vector<double> evidence = uplink::measure_dc(layout, samples);
  const double offset = uplink::Offsets(layout, samples, false, scratch).measure(max_offset);
  uplink::keep_own_means(layout, offset, evidence, samples);
  watch.lap(kOffsets);
  uplink::Preamble frame(layout, samples.scales.data(), out.antennas, scratch);
  uplink::demodulate(samples, offset, frame.grid, scratch);
  watch.lap(kFft);
  frame.estimator.estimate();
  watch.lap(kEstimation);
  frame.track(refinement, out, watch, scratch);
  for (size_t u = 0; u < layout.users; ++u) out.offset[u] += offset * out.on_air[u];
  return Status::kDone;
}

Status prefixes_here(const Layout& layout, const Single* values, size_t count, size_t antennas,
                     bool mended, const Indices& starts, double* fits) {
  const uplink::Samples samples(values, count, antennas);
  if (samples.needs_mending && !mended) return Status::kNeedsMending;
  Scratch scratch;
  const uplink::Offsets offsets(layout, samples, true, scratch);
  const Double tone = starts.empty() ? 0 : offsets.tone(starts[0]);
  for (const int32_t start : starts) *fits++ = offsets.prefix_fit(start, tone);
  return Status::kDone;
}

double offset_here(const Layout& layout, const Single* values, size_t antennas, double max_offset) {
  uplink::Samples samples(values, layout.length, antennas);
  if (!samples.live) return 0;
  Scratch scratch;
  uplink::measure_dc(layout, samples);
  return uplink::Offsets(layout, samples, false, scratch).measure(max_offset);
}

void estimate_here(const Layout& layout, const Single* grid, size_t antennas, Single* h,
                   double* noise) {
  const uplink::Samples training(grid, layout.training * layout.size, antennas);
  if (!training.live) return;
  Scratch scratch;
  uplink::Preamble frame(layout, training.scales.data(), antennas, scratch);
  frame.read(training, layout.training, training.scales.data(), scratch);
  frame.estimator.estimate();
  for (size_t a = 0; a < frame.grid.antennas; ++a) {
    noise[frame.grid.sources[a]] = frame.grid.units[a];
    for (size_t k = 0; k < layout.bins; ++k) {
      for (size_t u = 0; u < layout.users; ++u) {
        const float scale = frame.grid.units[a] / layout.constellations[u].scale;
        h[frame.index(k, u, a, antennas)] = uplink::lane(frame.h(k, u, a), k % kLanes) * scale;
      }
    }
  }
}

void track_here(const Layout& layout, const Single* grid, const Single* h, const double* noise,
                Refinement refinement, const Equalised& out) {
  std::vector<float> scales(out.antennas + kLanes);
  for (size_t a = 0; a < out.antennas; ++a) scales[a] = noise[a] > 0 ? 1 / noise[a] : 0;
  Scratch scratch;
  uplink::Preamble frame(layout, scales.data(), out.antennas, scratch);
  const uplink::Samples input(grid, layout.all_symbols() * layout.size, out.antennas);
  frame.read(input, layout.all_symbols(), scales.data(), scratch);
  uplink::clear_all(frame.estimator.h, frame.grid.blocks * layout.users * frame.grid.antennas);
  for (size_t a = 0; a < frame.grid.antennas; ++a) {
    for (size_t k = 0; k < layout.bins; ++k) {
      for (size_t u = 0; u < layout.users; ++u) {
        const float scale = layout.constellations[u].scale / frame.grid.units[a];
        uplink::set_lane(frame.h(k, u, a), k % kLanes,
                         h[frame.index(k, u, a, out.antennas)] * scale);
      }
    }
  }
  frame.estimator.adopt();
  uplink::Stopwatch watch(nullptr);
  frame.track(refinement, out, watch, scratch);
}

void smooth_here(const DelayGrid& grid, size_t bins, size_t users, size_t antennas, Single* values,
                 const float* variances, size_t steps) {
  const size_t blocks = divide_up(bins, kLanes), size = users * antennas;
  Scratch scratch;
  uplink::Smoother smoother(grid, blocks, users, antennas, scratch);
  Complex* h = scratch.take<Complex>(blocks * size);
  V* errors = scratch.take<V>(blocks * users);
  uplink::clear_all(h, blocks * size);
  uplink::clear_all(errors, blocks * users);
  for (size_t k = 0; k < bins; ++k) {
    const size_t b = k / kLanes, l = k % kLanes;
    for (size_t i = 0; i < size; ++i) uplink::set_lane(h[b * size + i], l, values[k * size + i]);
    for (size_t u = 0; u < users; ++u) {
      uplink::lane(errors[b * users + u], l) = variances[k * users + u];
    }
  }
  for (size_t u = 0; u < users; ++u) {
    uplink::DelayProfile profile;
    smoother.run(h, errors, u, profile, steps, true);
  }
  for (size_t k = 0; k < bins; ++k) {
    for (size_t i = 0; i < size; ++i) {
      values[k * size + i] = uplink::lane(h[k / kLanes * size + i], k % kLanes);
    }
  }
}

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {

HWY_EXPORT(equalise_here);
HWY_EXPORT(prefixes_here);
HWY_EXPORT(offset_here);
HWY_EXPORT(estimate_here);
HWY_EXPORT(track_here);
HWY_EXPORT(smooth_here);

Status equalise_frame(const Layout& layout, const Single* samples, bool mended, double max_offset,
                      Refinement refinement, const Equalised& out, double* seconds) {
  const FlushDenormals flush;
  return LCGNET_DISPATCH(equalise_here)(layout, samples, mended, max_offset, refinement, out,
                                        seconds);
}

Status fit_prefixes(const Layout& layout, const Single* samples, size_t count, size_t antennas,
                    bool mended, const Indices& starts, double* fits) {
  const FlushDenormals flush;
  return LCGNET_DISPATCH(prefixes_here)(layout, samples, count, antennas, mended, starts, fits);
}

double measure_offset(const Layout& layout, const Single* samples, size_t antennas,
                      double max_offset) {
  const FlushDenormals flush;
  return LCGNET_DISPATCH(offset_here)(layout, samples, antennas, max_offset);
}

void estimate_from_grid(const Layout& layout, const Single* grid, size_t antennas, Single* h,
                        double* noise) {
  const FlushDenormals flush;
  LCGNET_DISPATCH(estimate_here)(layout, grid, antennas, h, noise);
}

void track_grid(const Layout& layout, const Single* grid, const Single* h, const double* noise,
                Refinement refinement, const Equalised& out) {
  const FlushDenormals flush;
  LCGNET_DISPATCH(track_here)(layout, grid, h, noise, refinement, out);
}

void smooth_estimates(const DelayGrid& grid, size_t bins, size_t users, size_t antennas,
                      Single* values, const float* variances, size_t steps) {
  const FlushDenormals flush;
  LCGNET_DISPATCH(smooth_here)(grid, bins, users, antennas, values, variances, steps);
}

}  // namespace lcgnet
#endif
