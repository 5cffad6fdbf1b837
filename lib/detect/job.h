// SPDX-License-Identifier: GPL-3.0-or-later
// What a kernel is given, and the kernels' entry points.

#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "constants/detect.h"

namespace lcgnet {

enum Status : uint8_t {
  kDetected = detect::kDetected,
  kEscalated = detect::kEscalated,
  // Single precision cannot settle this vector: NaN, Inf, an extreme scale, or a channel that is
  // close to singular. The caller gives it to the double-precision reference.
  kDeferred = 255,
};

constexpr size_t kMostBits = 12;  // In a symbol.

// A square QAM or real PAM constellation.
struct Alphabet {
  size_t levels = 0;  // On each axis. 0 for any other constellation: the caller then decides.
  bool real = false;
  float step = 0;   // Between levels, at unit energy.
  float scale = 1;  // The square root of the constellation's energy.
  size_t bits = 0;
  const float* points = nullptr;    // [real level][imaginary level][re, im]
  const uint8_t* labels = nullptr;  // [real level][imaginary level][bit]
  bool separable = false;           // Each bit depends on one axis alone.
};

// search.py's Findings, of one vector.
struct Findings {
  float doubt, misfit, distortion, tilt;
};

// A batch and its outputs. Complex arrays are interleaved; an output may be null.
struct Job {
  size_t channels = 0;
  size_t vectors = 0;  // For each channel.
  size_t antennas = 0;
  size_t dropped = 0;  // Further antennas, of noise alone, that a reduction left out of y.
  size_t users = 0;
  const float* y = nullptr;
  const float* h = nullptr;
  const double* noise_var = nullptr;
  bool estimated = false;  // The noise variance was found from these vectors.
  float distortion = 0;
  const float* distortions = nullptr;  // For each channel, in place of that.
  const float* prior = nullptr;        // Shaped like the bits. The alphabets are then separable.

  // Users that follow each other and have one alphabet.
  struct Run {
    Alphabet alphabet;
    size_t first, end, first_bit;
  };
  std::vector<Run> runs;
  size_t vector_bits = 0;
  bool real = false;  // Every alphabet is.
  float scale = 1;    // Of the symbols in y = H s + n. With several runs, H holds their scales.
  bool only_escalated = false;  // Work only on the vectors whose status is kEscalated.

  float* estimates = nullptr;
  float* symbols = nullptr;
  uint8_t* bits = nullptr;
  float* llrs = nullptr;
  float* observation = nullptr;  // Unit energy, for a caller that decides by itself.
  float* variance = nullptr;
  uint8_t* status = nullptr;
  Findings* findings = nullptr;  // Of the search, for its own next stage.

  bool soft() const { return llrs || variance || prior; }
  bool grid() const { return runs[0].alphabet.levels > 0; }  // All are, or none.
};

// The filter (HᴴH + weight·σ² I)⁻¹ Hᴴ, on the real parts alone if `real`.
struct Filter {
  float weight;
  bool real;
};

// The limits of LcgNetV's check. linear_check.py explains them.
struct LinearLimits {
  float tight, least_eigenvalue, noise_share, step_share, channel_step_share, deviations;
};

// LcgNetV or LcgNetS.
struct LinearNetwork {
  Filter filter;
  size_t layers;
  const float* alpha;  // [layer][user][re, im]
  const float* beta;
  bool check;
  LinearLimits limits;
  size_t fold_from;  // With this many vectors a channel, the network folds into one matrix.
};

// LcgNet-X. x_network.py and x_check.py give the tensors' shapes.
struct XNetwork {
  size_t layers;
  const float *control_bias, *hidden_bias, *link_weights, *state_weights, *control_weights;
  const float *gate_weights, *gate_bias, *gate_output, *gate_output_bias;
  bool check;
};

// ep.py's Schedule.
struct EpSchedule {
  size_t iterations;
  bool adaptive;
  bool check;
};

// staged_search.py's Effort.
struct Effort {
  size_t paths, most_paths;
  bool measures;
};

// What noise.py measures, for each channel.
struct Measured {
  double* noise_var;
  float* distortion;  // If null, the job's noise variance is ignored, and a failure gives NaN.
};

// The link y = H s + n with noise of this covariance, and the same with white noise.
struct Whitening {
  size_t channels, vectors, antennas, users;
  const float *y, *h, *covariance;
  float *white_y, *white_h;
  uint8_t* deferred;  // For each channel.
};

void run_measure(const Job& job, const Measured& measured);
void run_whiten(const Whitening& job);
void run_search(const Job& job, const Effort& effort);
void run_search_pass(const Job& job, size_t paths);
void run_cancellation(const Job& job, size_t rounds);
void run_linear(const Job& job, const Filter& filter);
void run_lcgnet_linear(const Job& job, const LinearNetwork& network);
void run_lcgnet_x(const Job& job, const XNetwork& network);
void run_ep(const Job& job, const EpSchedule& schedule);

}  // namespace lcgnet
