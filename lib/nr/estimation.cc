// SPDX-License-Identifier: GPL-3.0-or-later
// Estimates the channel's modes from a slot's observations. See lcgnet/nr/estimation.py.

// clang-format off
#include "simd/targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "nr/estimation.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"
// clang-format on

#include "nr/delay_profile-inl.h"
#include "nr/doppler.h"
#include "nr/values-inl.h"
#include "simd/denormals.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

using nr::Gain;
using nr::Value;

class Estimator {
 public:
  Estimator(const nr::Observations& job, nr::Estimate& out)
      : job_(job),
        out_(out),
        plane_(nr::round_up(job.snapshots, kLanes)),
        length_(2 * job.occasions * plane_),
        folded_(scratch_.take<float>(job.streams * job.count * length_)) {}

  void run() {
    std::vector<StreamFit> fits;
    for (size_t stream = 0; stream < job_.streams; ++stream) {
      fold(stream);
      Matrix seen = row_products(rows_of(stream), job_.count, length_);
      mix(seen[0], 1.0 / (job_.occasions * job_.snapshots), 0, seen[0], seen.rows * seen.stride);
      fits.emplace_back(job_, stream, std::move(seen));
    }
    out_.noise = learn_profiles(job_, fits);
    if (!(out_.noise > 0)) return;

    std::vector<Modes> modes(job_.layers);
    out_.modes = 1;
    for (const StreamFit& fit : fits) {
      for (size_t i = 0; i < fit.layers.size(); ++i) {
        modes[fit.layers[i]] = fit.modes(i);
        out_.modes = std::max(out_.modes, modes[fit.layers[i]].snrs.size());
      }
      for (size_t p = 0; p < job_.count; ++p) {
        out_.stream_inverses.insert(out_.stream_inverses.end(), fit.inverse[p],
                                    fit.inverse[p] + job_.count);
      }
    }
    const size_t all_modes = job_.layers * out_.modes;
    out_.amplitudes.resize(all_modes * job_.occasions * job_.snapshots);
    out_.paths.resize(all_modes * job_.delays);
    out_.time_inverses.resize(all_modes * job_.occasions * job_.occasions);
    out_.measures.resize(6 * job_.layers);
    amplitudes_ = scratch_.take<float>(nr::round_up(out_.modes, 4) * length_);
    for (size_t layer = 0; layer < job_.layers; ++layer) describe(layer, modes[layer]);
  }

 private:
  // A stream's row holds, for each occasion, a plane of real parts and one of imaginary parts.
  float* rows_of(size_t stream) const { return folded_ + stream * job_.count * length_; }

  // The values are scaled to the noise on an element.
  void fold(size_t stream) {
    const size_t count = job_.count, occasions = job_.occasions, snapshots = job_.snapshots;
    for (size_t p = 0; p < count / 2; ++p) {
      for (size_t o = 0; o < occasions; ++o) {
        const V scale = all(std::sqrt(job_.precisions[stream * occasions + o] / 2));
        const Value* low = job_.values + ((stream * count + p) * occasions + o) * snapshots;
        const Value* high = low + (count - 1 - 2 * p) * occasions * snapshots;
        float* sums = rows_of(stream) + p * length_ + 2 * o * plane_;
        float* differences = sums + count / 2 * length_;
        for (size_t n = 0; n < snapshots; n += kLanes) {
          const Complex a = load_values(low + n, snapshots - n),
                        b = load_values(high + n, snapshots - n);
          hn::Store((a.re + b.re) * scale, D(), sums + n);
          hn::Store((a.im + b.im) * scale, D(), sums + plane_ + n);
          hn::Store((a.im - b.im) * scale, D(), differences + n);
          hn::Store((b.re - a.re) * scale, D(), differences + plane_ + n);
        }
      }
    }
  }

  void describe(size_t layer, const Modes& modes) {
    const size_t stream = job_.stream_of[layer], occasions = job_.occasions,
                 count = modes.snrs.size();
    const double* precisions = job_.precisions + stream * occasions;
    const double* times = job_.times + stream * occasions;
    const double typical = std::accumulate(precisions, precisions + occasions, 0.0) / occasions;
    std::vector<double> weights(occasions);
    for (size_t o = 0; o < occasions; ++o) weights[o] = precisions[o] / typical;
    out_.times.insert(out_.times.end(), times, times + occasions);

    const std::vector<Gain> covariance = filter(layer, modes, weights);
    const nr::Fading fading{occasions,      job_.snapshots, times,
                            weights.data(), modes.snrs,     covariance};
    const double offset = fading.offset();
    const double spread =
        fading.spread(offset, &out_.time_inverses[layer * out_.modes * occasions * occasions]);

    std::vector<Gain> shapes;  // (modes, probes)
    for (size_t m = 0; m < count; ++m) {
      Gain* paths = &out_.paths[(layer * out_.modes + m) * job_.delays];
      for (size_t k = 0; k < job_.delays; ++k) {
        paths[k] = modes.paths[m][k] / std::sqrt(typical) * job_.phases[layer * job_.delays + k];
      }
      for (size_t probe = 0; probe < job_.probes; ++probe) {
        const Gain shape =
            nr::response(paths, job_.probe_steering + probe * job_.delays, job_.delays);
        shapes.push_back(shape * (modes.snrs[m] / (1 + modes.snrs[m])));
      }
    }
    const auto [power, turn] = moments(shapes, count);
    const double measures[] = {power,
                               offset,
                               spread,
                               std::arg(turn) / (-2 * M_PI),
                               2 * (power - turn.real()) / (power + 1e-300),
                               offset * offset + spread * spread / 2};
    for (size_t i = 0; i < 6; ++i) out_.measures[i * job_.layers + layer] = measures[i];
  }

  // The power of the layer that was filtered last, and its correlation with the next subcarrier's.
  std::pair<double, Gain> moments(const std::vector<Gain>& shapes, size_t count) const {
    const Matrix mixing = row_products(amplitudes_, nr::round_up(count, 2), length_);
    double power = 0;
    Gain turn = 0;
    for (size_t i = 0; i < count; ++i) {
      for (size_t j = 0; j < count; ++j) {
        const double share = mixing[i][j] / (job_.occasions * job_.snapshots * job_.probes);
        for (size_t probe = 0; probe < job_.probes; ++probe) {
          const Gain* own = &shapes[i * job_.probes + probe];
          const Gain other = share * std::conj(shapes[j * job_.probes + probe]);
          power += nr::times(own[0], other).real();
          if (probe % 2 == 0) turn += 2.0 * nr::times(own[1], other);
        }
      }
    }
    return {power, turn};
  }

  // Stores the modes' amplitudes, and returns their covariance over the occasions.
  std::vector<Gain> filter(size_t layer, const Modes& modes, const std::vector<double>& weights) {
    const size_t count = modes.snrs.size(), occasions = job_.occasions, snapshots = job_.snapshots;
    std::vector<float> filters(nr::round_up(count, 4) * job_.count);
    for (size_t m = 0; m < count; ++m)
      std::copy_n(modes.filters[m], job_.count, &filters[m * job_.count]);
    multiply(filters.data(), job_.count, rows_of(job_.stream_of[layer]), length_, count, job_.count,
             length_, amplitudes_);

    std::vector<Gain> covariance;
    for (size_t m = 0; m < count; ++m) {
      const float* row = amplitudes_ + m * length_;
      const Matrix parts = row_products(row, 2 * occasions, plane_);
      for (size_t i = 0; i < occasions; ++i) {
        for (size_t j = 0; j < occasions; ++j) {
          const Gain sum(parts[2 * i][2 * j] + parts[2 * i + 1][2 * j + 1],
                         parts[2 * i + 1][2 * j] - parts[2 * i][2 * j + 1]);
          covariance.push_back(sum / (snapshots * std::sqrt(weights[i] * weights[j])));
        }
        const float *re = row + 2 * i * plane_, *im = re + plane_,
                    scale = 1 / std::sqrt(weights[i]);
        Value* stored = &out_.amplitudes[(m * occasions + i) * snapshots * job_.layers + layer];
        for (size_t n = 0; n < snapshots; ++n)
          stored[n * job_.layers] = {scale * re[n], scale * im[n]};
      }
    }
    return covariance;
  }

  const nr::Observations& job_;
  nr::Estimate& out_;
  Scratch scratch_;
  const size_t plane_, length_;
  float *folded_, *amplitudes_ = nullptr;
};

void estimate_modes(const nr::Observations& job, nr::Estimate& out) { Estimator(job, out).run(); }

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {

HWY_EXPORT(estimate_modes);

void nr::estimate(const Observations& seen, Estimate& out) {
  const FlushDenormals flush;
  LCGNET_DISPATCH(estimate_modes)(seen, out);
}

}  // namespace lcgnet
#endif
