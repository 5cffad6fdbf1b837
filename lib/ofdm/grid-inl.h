// SPDX-License-Identifier: GPL-3.0-or-later
// A frame's used bins, in blocks of kLanes, for each symbol and each live antenna.

#if defined(LCGNET_OFDM_GRID_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_GRID_INL_H_
#undef LCGNET_OFDM_GRID_INL_H_
#else
#define LCGNET_OFDM_GRID_INL_H_
#endif

#include "ofdm/fft-inl.h"
#include "ofdm/samples-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

struct Grid {
  // `scales` has a factor for each antenna of the input, which is 0 if the antenna is dead.
  Grid(const Layout& layout, const float* scales, size_t inputs, Scratch& scratch)
      : layout(layout), blocks(divide_up(layout.bins, kLanes)) {
    for (size_t a = 0; a < inputs; ++a) {
      if (scales[a] > 0) sources.push_back(a), units.push_back(1.0 / scales[a]);
    }
    antennas = sources.size();
    stride = layout.all_symbols() * antennas;
    values = scratch.take<Complex>(blocks * stride);
    empty_power.resize(antennas);
  }

  Complex* at(size_t block, size_t symbol) const {
    return values + block * stride + symbol * antennas;
  }
  V used(size_t block) const { return load(&layout.is_used[block * kLanes]); }
  V data(size_t block) const { return load(&layout.is_data[block * kLanes]); }
  // The training or the pilots, at unit energy.
  Complex known(size_t block, size_t symbol, size_t user) const {
    const float* row = layout.known_row(symbol, user) + block * kLanes;
    return {load(row), load(row + layout.padded)};
  }

  // Takes one symbol's spectrum, which has the input's antennas from `first` on in its lanes.
  void put(size_t symbol, size_t first, Complex* spectrum) {
    const size_t begin = std::lower_bound(sources.begin(), sources.end(), first) - sources.begin();
    Columns to(blocks, stride);
    while (to.count < kLanes && begin + to.count < antennas &&
           sources[begin + to.count] < first + kLanes) {
      to.add(begin + to.count);
    }
    if (to.count && sources[begin + to.count - 1] != first + to.count - 1) {
      for (size_t k = 0; k < layout.size; ++k) {
        for (size_t l = 0; l < to.count; ++l) {
          set_lane(spectrum[k], l, lane(spectrum[k], sources[begin + l] - first));
        }
      }
    }
    scatter(spectrum, layout.fft_bins.data(), to, at(0, symbol));
    if (symbol >= layout.training || layout.repeats > 1) return;
    V sum = zero();
    for (const int32_t bin : layout.empty_bins) add_power(sum, spectrum[bin]);
    for (size_t l = 0; l < to.count; ++l) empty_power[begin + l] += lane(sum, l);
  }

  // Each antenna's summed power in these symbols.
  std::vector<double> powers(size_t first, size_t end) const {
    std::vector<double> sums(antennas);
    for (size_t a = 0; a < antennas; ++a) {
      V sum = zero();
      for (size_t b = 0; b < blocks; ++b) {
        for (size_t t = first; t < end; ++t) sum = sum + power(at(b, t)[a]);
      }
      sums[a] = total(sum);
    }
    return sums;
  }

  const Layout& layout;
  const size_t blocks;
  size_t antennas, stride;
  Complex* values;                  // (blocks, all symbols, antennas)
  std::vector<size_t> sources;      // each antenna's place in the input
  std::vector<double> units;        // what a value of 1 is in the input
  std::vector<double> empty_power;  // of the training's empty bins, if it is not repeated
};

// Removes the DC offsets, the frequency offset in bins and the prefixes, and takes the FFT.
HWY_MAYBE_UNUSED static void demodulate(const Samples& samples, double offset, Grid& grid,
                                        Scratch& scratch) {
  const Layout& layout = grid.layout;
  const size_t size = layout.size;
  const double rate = -2 * kPi * offset / size;
  Fft fft(layout.fft, scratch);
  Complex* within = scratch.take<Complex>(2 * divide_up(size, kLanes));
  Complex* turns = within + divide_up(size, kLanes);
  for (size_t n = 0; n < size; n += kLanes) {
    within[n / kLanes] = phasor(hn::Iota(D(), n) * all(rate));
  }
  for (size_t t = 0; t < layout.all_symbols(); ++t) {
    const size_t start = layout.windows[t];
    Complex turn = spread(Single(std::polar(1 / std::sqrt(size), rate * start)));
    for (size_t n = 0; n < size; n += kLanes) turns[n / kLanes] = mul(within[n / kLanes], turn);
    for (size_t first = 0; first < samples.antennas; first += kLanes) {
      const V scale = load(&samples.scales[first]);
      Complex mean;
      hn::LoadInterleaved2(D(), reinterpret_cast<const float*>(&samples.means[first]), mean.re,
                           mean.im);
      Complex* HWY_RESTRICT out = fft.values;
      for (size_t n = 0; n < size; ++n) {
        Complex x = times(samples.across(start + n, first), scale) - mean;
        out[n] = mul(x, spread(lane(turns[n / kLanes], n % kLanes)));
      }
      fft.forward();
      grid.put(t, first, fft.values);
    }
  }
}

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
