// SPDX-License-Identifier: GPL-3.0-or-later
// Evaluates a channel estimate on the tiles' subcarriers and times. See lcgnet/nr/estimation.py.

// clang-format off
#include "simd/targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "nr/evaluation.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"
// clang-format on

#include <math.h>

#include <algorithm>

#include "nr/job.h"
#include "simd/denormals.h"
#include "simd/lanes-inl.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

using nr::Gain;
using nr::Value;

// Sums rows of (snapshots, layers) values, with a factor for each row and layer.
class Combiner {
 public:
  Combiner(size_t layers, size_t snapshots, size_t most_terms, Scratch& scratch)
      : layers_(layers),
        size_(layers * snapshots),
        factors_(scratch.take<Complex>(most_terms * layers)) {}

  void operator()(const Value* factors, size_t terms, const Value* rows, Value* HWY_RESTRICT out) {
    size_t done = 0;
#if HWY_TARGET != HWY_SCALAR
    // The layers fall on the lanes in the same way after every `layers_` vectors.
    constexpr size_t kValues = kLanes / 2;
    for (size_t term = 0; term < terms; ++term) {
      for (size_t v = 0, layer = 0; v < layers_; ++v) {
        float* re = reinterpret_cast<float*>(&factors_[v * terms + term]);
        float* im = re + kLanes;
        for (size_t i = 0; i < kLanes; i += 2, layer = layer + 1 == layers_ ? 0 : layer + 1) {
          const Value factor = factors[term * layers_ + layer];
          re[i] = re[i + 1] = factor.real();
          im[i] = factor.imag();
          im[i + 1] = -factor.imag();
        }
      }
    }
    for (size_t v = 0; done + kValues <= size_; done += kValues, v = v + 1 == layers_ ? 0 : v + 1) {
      V straight = zero(), crossed = zero();
      for (size_t term = 0; term < terms; ++term) {
        const V x = hn::LoadU(D(), reinterpret_cast<const float*>(rows + term * size_ + done));
        straight = hn::MulAdd(x, factors_[v * terms + term].re, straight);
        crossed = hn::MulAdd(x, factors_[v * terms + term].im, crossed);
      }
      hn::StoreU(straight + hn::Reverse2(D(), crossed), D(), reinterpret_cast<float*>(out + done));
    }
#endif
    for (; done < size_; ++done) {
      Value sum = 0;
      for (size_t term = 0; term < terms; ++term) {
        sum += nr::times(factors[term * layers_ + done % layers_], rows[term * size_ + done]);
      }
      out[done] = sum;
    }
  }

 private:
  const size_t layers_, size_;
  Complex* factors_;
};

void evaluate_modes(const nr::Evaluation& job) {
  const size_t layers = job.layers, modes = job.modes, occasions = job.occasions;
  const size_t size = job.snapshots * layers, terms = modes * layers;
  Scratch scratch;
  Combiner combine(layers, job.snapshots, std::max(modes, occasions), scratch);
  Value* amplitudes = scratch.take<Value>(modes * size);

  std::vector<Value> shapes(job.subcarriers * terms), filters(occasions * terms);
  for (size_t f = 0; f < job.subcarriers; ++f) {
    for (size_t i = 0; i < terms; ++i) {
      const Gain* paths = job.paths + (i % layers * modes + i / layers) * job.delays;
      shapes[f * terms + i] = nr::response(paths, job.steering + f * job.delays, job.delays);
    }
  }

  std::vector<double> correlation(occasions), errors(terms);
  std::vector<Gain> turns(occasions);
  for (size_t t = 0; t < job.instants; ++t) {
    for (size_t layer = 0; layer < layers; ++layer) {
      for (size_t o = 0; o < occasions; ++o) {
        const double lag = job.wanted[t] - job.observed[layer * occasions + o];
        correlation[o] = ::j0(job.spreads[layer] * lag);
        turns[o] = std::polar(1.0, job.offsets[layer] * lag);
      }
      for (size_t m = 0; m < modes; ++m) {
        const double* inverse = job.time_inverses + (layer * modes + m) * occasions * occasions;
        double error = 1;
        for (size_t o = 0; o < occasions; ++o) {
          double weight = 0;
          for (size_t j = 0; j < occasions; ++j)
            weight += inverse[o * occasions + j] * correlation[j];
          error -= weight * correlation[o];
          filters[(m * occasions + o) * layers + layer] = weight * turns[o];
        }
        errors[m * layers + layer] = std::max(error, 0.0);
      }
    }
    for (size_t m = 0; m < modes; ++m) {
      combine(&filters[m * occasions * layers], occasions, job.amplitudes + m * occasions * size,
              amplitudes + m * size);
    }
    for (size_t f = 0; f < job.subcarriers; ++f) {
      combine(&shapes[f * terms], modes, amplitudes, job.h + (f * job.instants + t) * size);
      double error = 0;
      for (size_t i = 0; i < terms; ++i) error += std::norm(shapes[f * terms + i]) * errors[i];
      job.errors[f * job.instants + t] = error;
    }
  }
}

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {

HWY_EXPORT(evaluate_modes);

void nr::evaluate(const Evaluation& job) {
  const FlushDenormals flush;
  LCGNET_DISPATCH(evaluate_modes)(job);
}

}  // namespace lcgnet
#endif
