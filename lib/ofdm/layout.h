// SPDX-License-Identifier: GPL-3.0-or-later
// What the OFDM kernels are told of a frame, and what they give back. lcgnet/ofdm/kernels.py
// makes the tables. Used bins are listed from the lowest frequency up.

#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdint>
#include <vector>

#include "constants/ofdm.h"

namespace lcgnet {

using Single = std::complex<float>;
using Double = std::complex<double>;
using Indices = std::vector<int32_t>;

constexpr double kPi = 3.14159265358979323846;
// Tables over the used bins are padded to a multiple of the widest vector.
constexpr size_t kWidest = 16;

constexpr size_t divide_up(size_t count, size_t by) { return (count + by - 1) / by; }

// The passes of a Stockham FFT, and its twiddle factors.
struct FftPlan {
  explicit FftPlan(size_t points = 1) : size(points), twiddles(points) {
    for (size_t i = 0; i < size; ++i) twiddles[i] = Single(std::polar(1.0, -2 * kPi * i / size));
    for (; points % 4 == 0; points /= 4) radices.push_back(4);
    for (size_t factor = 2; points > 1; ++factor) {
      for (; points % factor == 0; points /= factor) radices.push_back(factor);
    }
  }
  size_t size;
  std::vector<size_t> radices;
  std::vector<Single> twiddles;
};

// smoothing.DelayGrid, with each segment's bins and the delays counted from their middles.
struct DelayGrid {
  size_t segments, bins, delays;
  Indices places;              // padded with segments × bins
  std::vector<Single> centre;  // (bins): the response of the middle delay
  std::vector<float> waves;    // (delays, bins): 1, and then each delay's cosine and sine
  std::vector<Single> lags;    // (bins, delays): the response of a difference of delays
  std::vector<float> shape;    // (delays)
};

// A user's constellation, at unit energy.
struct Points {
  std::vector<Single> points;
  std::vector<float> levels;  // empty unless it is a grid
  bool real;
  float scale;  // the RMS of the points as they were given
  int order;    // equalised.symmetry
  Single inverse_moment;
};

struct Layout {
  size_t size, users, repeats, training, symbols, length, preamble, prefix, bins, padded;
  size_t data_bins, centre, reach;
  double period, delay_period;
  Indices windows, slots;
  Indices fft_bins;      // (padded), with `size` for the padding
  Indices wide_bins;     // the same, in an FFT of twice the size
  Indices data_places;   // (padded): a bin's place among the data bins, or -1
  Indices used_places;   // (bins): its place among the used bins, as numpy lists them
  Indices pilots;        // the pilots' places here
  Indices empty_bins;    // FFT bins that carry nothing, but for DC
  Indices slot_repeats;  // offsets.repeated_samples
  Indices prefix_repeats, unrepeated;
  std::vector<float> frequencies, is_used, is_data, has_next;  // (padded)
  std::vector<float> known;  // (all symbols, users, real and imaginary, padded), at unit energy
  std::vector<int32_t> trained_bins, has_pilots;  // (users)
  std::vector<Points> constellations;
  FftPlan fft, wide_fft;
  DelayGrid delays;

  size_t all_symbols() const { return training + symbols; }
  size_t own_symbol(size_t user, size_t repeat) const { return slots[user] * repeats + repeat; }
  bool sends(size_t symbol, size_t user) const {
    return symbol >= training || symbol / repeats == static_cast<size_t>(slots[user]);
  }
  const float* known_row(size_t symbol, size_t user) const {
    return &known[(symbol * users + user) * 2 * padded];
  }
};

// One frame's part of equalised.new_arrays. The last three may be null.
struct Equalised {
  size_t antennas, rows;
  Single *y, *h;
  double *sinr, *evm, *distortion, *rest, *offset, *on_air, *level, *noise_var, *preamble_noise;
  Single* pilots;
  float *expected, *lock, *first_lock, *residuals;
  Single *channel, *white_y, *white_h;
};

struct Refinement {
  size_t rounds;
  double noise_var;  // negative if it is to be estimated
};

enum class Status { kDone, kNeedsMending, kNoSignal };

// Where the time of a frame went, in seconds, for the benchmark.
enum Stage { kOffsets, kFft, kEstimation, kTracking, kOutput, kStages };

// The fields of preamble_search.PreambleSearch.
struct SearchPlan {
  size_t size, users, repeats, preamble, prefix, before, step, positions, reach;
  size_t hypotheses, sequences;
  Indices sequence_of, windows;  // (users), and (users, repeats)
  Indices widths;
  std::vector<double> chances;
  double cells;
  FftPlan fft;
  std::vector<Single> filters;  // (hypotheses, sequences, fft.size)

  size_t block() const { return positions + size; }
};

struct Match {
  int64_t position, start;
  double share, evidence, doubt;
};

// Each of these runs on the SIMD path in use. Unless `mended`, they leave bad samples to numpy.
Status search_block(const SearchPlan&, const Single* samples, size_t antennas, bool mended,
                    std::vector<Match>& matches);
Status equalise_frame(const Layout&, const Single* samples, bool mended, double max_offset,
                      Refinement, const Equalised&, double* seconds);
// integrity.prefix_fits
Status fit_prefixes(const Layout&, const Single* samples, size_t count, size_t antennas,
                    bool mended, const Indices& starts, double* fits);
// The same stages one by one, for finite samples and grids.
double measure_offset(const Layout&, const Single* samples, size_t antennas, double max_offset);
void estimate_from_grid(const Layout&, const Single* grid, size_t antennas, Single* h,
                        double* noise);
void track_grid(const Layout&, const Single* grid, const Single* h, const double* noise, Refinement,
                const Equalised&);
// (bins, users, antennas) in place, with variances (bins, users).
void smooth_estimates(const DelayGrid&, size_t bins, size_t users, size_t antennas, Single* values,
                      const float* variances, size_t steps);

}  // namespace lcgnet
