// SPDX-License-Identifier: GPL-3.0-or-later
// What the kernels take and give. lcgnet/nr/estimation.py and ofdm.py describe each array.

#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace lcgnet::nr {

using Gain = std::complex<double>;
using Value = std::complex<float>;

// std::complex checks each product for NaN, in a function call.
template <class T>
std::complex<T> times(std::complex<T> a, std::complex<T> b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

// A mode on one subcarrier.
inline Gain response(const Gain* paths, const Gain* steering, size_t delays) {
  Gain sum = 0;
  for (size_t k = 0; k < delays; ++k) sum += times(paths[k], steering[k]);
  return sum;
}

struct Observations {
  size_t streams, count, occasions, snapshots, layers, delays, probes;
  const Value* values;
  const double *precisions, *times, *usual, *paths, *quiet;
  const int32_t *stream_of, *cover_of;
  const Gain *phases, *probe_steering;
};

struct Estimate {
  size_t modes = 0;  // 0 if nothing was received
  double noise = 0;
  std::vector<Value> amplitudes;
  std::vector<Gain> paths;
  std::vector<double> times, time_inverses, stream_inverses, measures;
};

struct Evaluation {
  size_t modes, occasions, snapshots, layers, delays, subcarriers, instants;
  const Value* amplitudes;
  const Gain *paths, *steering;
  const double *observed, *time_inverses, *offsets, *spreads, *wanted;
  Value* h;
  double* errors;
};

struct Demodulation {
  size_t antennas, size, symbols, subcarriers;
  const Value *samples, *turns, *phases, *ramp;
  const std::ptrdiff_t* starts;
  Value* grid;
};

void demodulate(const Demodulation& job);
void estimate(const Observations& seen, Estimate& out);
void evaluate(const Evaluation& job);

}  // namespace lcgnet::nr
