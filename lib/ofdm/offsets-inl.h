// SPDX-License-Identifier: GPL-3.0-or-later
// Each antenna's DC offset, and the users' common frequency offset: lcgnet/ofdm/offsets.py.

#if defined(LCGNET_OFDM_OFFSETS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_OFFSETS_INL_H_
#undef LCGNET_OFDM_OFFSETS_INL_H_
#else
#define LCGNET_OFDM_OFFSETS_INL_H_
#endif

#include "ofdm/fft-inl.h"
#include "ofdm/samples-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

// The means become those of the symbols without their prefixes, to which no other bin adds.
// Returns each one's power, over what a used bin would give it by chance.
HWY_MAYBE_UNUSED static std::vector<double> measure_dc(const Layout& layout, Samples& samples) {
  const double count = layout.all_symbols() * layout.size;

  std::vector<Double> sums(samples.antennas);
  std::vector<double> squares(samples.antennas);
  for (const size_t start : layout.windows) {
    for (size_t first = 0; first < samples.antennas; first += kLanes) {
      const V scale = load(&samples.scales[first]);
      Complex sum = nothing();
      V square = zero();
      for (size_t n = start; n < start + layout.size; ++n) {
        Complex x = times(samples.across(n, first), scale);
        sum = sum + x;
        square = square + power(x);
      }
      for (size_t l = 0; l < kLanes && first + l < samples.antennas; ++l) {
        sums[first + l] += lane(sum, l), squares[first + l] += lane(square, l);
      }
    }
  }
  for (size_t a = 0; a < samples.antennas; ++a) {
    const Double mean = sums[a] / count;
    const double variance = squares[a] / count - std::norm(mean);
    samples.means[a] = Single(mean);
    squares[a] = std::norm(mean) * count / std::max(variance, 1e-30);
  }
  return squares;
}

// A used bin that the frequency offset puts near DC has a mean of its own, which must stay.
HWY_MAYBE_UNUSED static void keep_own_means(const Layout& layout, double offset,
                                            const std::vector<double>& evidence, Samples& samples) {
  const double ripple = std::pow(std::sin(kPi * offset) / kPi, 2);
  double nearness = 0;
  for (size_t k = 0; k < layout.bins; ++k) {
    const double apart = layout.frequencies[k] + offset;
    nearness += std::abs(apart) < 1e-6 ? 1 : ripple / (apart * apart);
  }
  for (size_t a = 0; a < samples.antennas; ++a) {
    if (evidence[a] <= 10 * nearness) samples.means[a] = 0;
  }
}

class Offsets {
 public:
  Offsets(const Layout& layout, const Samples& samples, bool keeps_silence, Scratch& scratch)
      : layout_(layout),
        samples_(samples),
        white_(samples, keeps_silence, scratch),
        scratch_(scratch) {}

  // In bins.
  double measure(double max_offset) {
    const size_t slots = layout_.training / layout_.repeats;
    const size_t each = layout_.slot_repeats.size() / slots;
    const size_t count = slots * each + layout_.prefix_repeats.size();
    std::vector<Sums> by_slot;
    Double signal =
        repetition(layout_.prefix_repeats.data(), layout_.prefix_repeats.size()).product;
    for (size_t slot = 0; slot < slots && each; ++slot) {
      by_slot.push_back(repetition(&layout_.slot_repeats[slot * each], each));
      signal += by_slot.back().product;
    }
    const size_t others = layout_.unrepeated.size();
    Double steady =
        repetition(layout_.unrepeated.data(), others).product / std::max(1.0, 1.0 * others);
    signal /= std::max(1.0, 1.0 * count);
    const double pilots = 1.0 * layout_.pilots.size() / layout_.bins;
    if (!count || std::abs(steady) <= (0.1 + pilots) * std::abs(signal)) steady = 0;
    const double fraction = std::arg(signal - steady) / (2 * kPi);

    double low = 1, high = -1, strongest = 0;
    for (Sums& slot : by_slot) {
      slot.product -= steady * double(each);
      strongest = std::max(strongest, std::abs(slot.product));
    }
    for (const Sums& slot : by_slot) {
      if (std::abs(slot.product) <= 0.1 * strongest) continue;
      if (std::norm(slot.product) * each * samples_.live <= 100 * slot.power * slot.power) continue;
      const double own = std::remainder(std::arg(slot.product) / (2 * kPi) - fraction, 1);
      low = std::min(low, own), high = std::max(high, own);
    }
    return fraction + whole_bins(fraction, max_offset) + (high - low > 0.1 ? (high + low) / 2 : 0);
  }

  // What a tone adds to each prefix's product: integrity._tone.
  Double tone(size_t start) const {
    const Indices instants = prefixes(start);
    const size_t count = instants.size(), lag = layout_.size / 3 + 1;
    const Sums near = repetition(instants.data(), count, lag);
    const Sums far = repetition(instants.data(), count, layout_.size - lag);
    const double least = (ofdm::kLeastTone + 2 / std::sqrt(count)) * near.power;
    if (!(std::min(std::abs(near.product), std::abs(far.product)) > least)) return 0;
    const Double both = near.product * far.product;
    return both / std::sqrt(std::abs(both)) / double(layout_.symbols);
  }

  // integrity.prefix_fits, for one start.
  double prefix_fit(size_t start, Double tone) const {
    std::vector<Sums> symbols;
    const Indices instants = prefixes(start);
    Double everything = 0;
    for (size_t first = 0; first < instants.size(); first += layout_.prefix) {
      symbols.push_back(repetition(&instants[first], layout_.prefix));
      symbols.back().product -= tone;
      everything += symbols.back().product;
    }
    const Double back = std::polar(1.0, -std::arg(everything));
    double fit = 0;
    for (const Sums& each : symbols) fit += (each.product * back).real() / (each.power + 1e-9);
    return fit;
  }

 private:
  struct Sums {
    Double product;
    double power;
  };

  Indices prefixes(size_t start) const {
    Indices instants;
    for (size_t t = layout_.training; t < layout_.all_symbols(); ++t) {
      for (size_t n = 0; n < layout_.prefix; ++n) {
        instants.push_back(start + layout_.windows[t] - 1 - n);
      }
    }
    return instants;
  }

  Sums repetition(const int32_t* instants, size_t count) const {
    return repetition(instants, count, layout_.size);
  }

  Sums repetition(const int32_t* instants, size_t count, size_t lag) const {
    Complex sum = nothing(), early[ofdm::kGroup], late[ofdm::kGroup];
    V size = zero();
    for (size_t first = 0; first < count; first += kLanes) {
      size_t at[kLanes];
      for (size_t l = 0; l < kLanes; ++l) at[l] = instants[std::min(first + l, count - 1)];
      for (size_t group = 0; group < white_.groups(); ++group) {
        white_.read(at, 0, group, early);
        white_.read(at, lag, group, late);
        for (size_t a = 0; a < white_.size(group); ++a) {
          sum = add_times(sum, mul_conj(late[a], early[a]), first_lanes(count - first));
          size = hn::MulAdd(power(early[a]) + power(late[a]), first_lanes(count - first), size);
        }
      }
    }
    return {Double(total(sum)), total(size) / 2};
  }

  // Each lane has a symbol: every user's training, and then some of the data.
  int whole_bins(double fraction, double max_offset) {
    std::vector<int> wholes;
    for (int n = -std::ceil(max_offset); n <= std::ceil(max_offset); ++n) {
      if (std::abs(fraction + n) <= std::max(max_offset, 0.5) + 0.25) wholes.push_back(n);
    }
    if (wholes.size() < 2) return 0;
    const size_t size = layout_.size, looks = layout_.users * layout_.repeats;
    const size_t count = looks + std::min(layout_.symbols, ofdm::kOffsetSymbols);
    Fft fft(layout_.fft, scratch_), matched(layout_.fft, scratch_);
    Complex* symbols = scratch_.take<Complex>(white_.size(0) * (size + 1));
    Complex* training = scratch_.take<Complex>(layout_.bins);
    Complex* turns = scratch_.take<Complex>(size);
    V* powers = scratch_.take<V>(size);
    clear_all(powers, size);
    for (size_t n = 0; n < size; ++n) turns[n] = phasor(all(-2 * kPi * fraction * n / size));
    std::vector<double> gathered(wholes.size());
    double trained = 1e-30;
    for (size_t first = 0; first < count; first += kLanes) {
      size_t at[kLanes];
      for (size_t l = 0; l < kLanes; ++l) {
        at[l] = prepare_lane(std::min(first + l, count - 1), l, training);
      }
      const V present = first_lanes(count - first);
      const V is_training = first_lanes(looks - std::min(looks, first));
      for (size_t group = 0; group < white_.groups(); ++group) {
        for (size_t n = 0; n < size; ++n) white_.read(at, n, group, symbols + n, size + 1);
        for (size_t a = 0; a < white_.size(group); ++a) {
          for (size_t n = 0; n < size; ++n) {
            fft.values[n] = mul(symbols[a * (size + 1) + n], turns[n]);
          }
          fft.forward();
          V sum = zero();
          for (size_t k = 0; k < size; ++k) {
            powers[k] = hn::MulAdd(power(fft.values[k]), present, powers[k]);
            add_power(sum, fft.values[k]);
          }
          trained += total(sum * is_training);
          for (size_t i = 0; i < wholes.size() && first < looks; ++i) {
            gathered[i] += within_prefix(fft.values, wholes[i], training, matched);
          }
        }
      }
    }
    V everything = all(1e-30f);
    for (size_t k = 0; k < size; ++k) everything = everything + powers[k];
    for (size_t i = 0; i < wholes.size(); ++i) {
      V used = zero();
      for (size_t k = 0; k < layout_.bins; ++k) used = used + powers[shifted(k, wholes[i])];
      gathered[i] = gathered[i] / trained / layout_.delay_period + total(used) / total(everything);
    }
    return wholes[std::max_element(gathered.begin(), gathered.end()) - gathered.begin()];
  }

  // Puts a look's training, with a peak of 1, in lane l. Returns where its symbol starts.
  size_t prepare_lane(size_t look, size_t l, Complex* training) const {
    const size_t user = look / layout_.repeats, looks = layout_.users * layout_.repeats;
    if (look >= looks) {
      for (size_t k = 0; k < layout_.bins; ++k) set_lane(training[k], l, 0);
      return layout_.windows[layout_.training + look - looks];
    }
    const size_t symbol = layout_.own_symbol(user, look % layout_.repeats);
    const float *re = layout_.known_row(symbol, user), *im = re + layout_.padded;
    float peak = 1e-30f;
    for (size_t k = 0; k < layout_.bins; ++k) peak = std::max(peak, re[k] * re[k] + im[k] * im[k]);
    for (size_t k = 0; k < layout_.bins; ++k) {
      set_lane(training[k], l, Single(re[k], im[k]) / std::sqrt(peak));
    }
    return layout_.windows[symbol];
  }

  size_t shifted(size_t k, int whole) const {
    const int size = layout_.size, bin = layout_.fft_bins[k] + whole;
    return bin < 0 ? bin + size : bin >= size ? bin - size : bin;
  }

  float within_prefix(const Complex* spectrum, int whole, const Complex* training, Fft& fft) const {
    fft.clear();
    for (size_t k = 0; k < layout_.bins; ++k) {
      fft.values[layout_.fft_bins[k]] = mul_conj(spectrum[shifted(k, whole)], training[k]);
    }
    fft.backward();
    V sum = zero();
    const size_t first = layout_.size + layout_.centre - layout_.reach / 2;
    for (size_t n = 0; n <= layout_.reach / 2 * 2; ++n) {
      add_power(sum, fft.values[(first + n) % layout_.size]);
    }
    return total(sum);
  }

  const Layout& layout_;
  const Samples& samples_;
  const WhiteSamples white_;
  Scratch& scratch_;
};

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
