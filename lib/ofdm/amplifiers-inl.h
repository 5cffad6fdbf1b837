// SPDX-License-Identifier: GPL-3.0-or-later
// The distortion that a compressing amplifier adds: lcgnet/ofdm/amplifiers.py.
// Each lane of the FFTs has one of a user's symbols.

#if defined(LCGNET_OFDM_AMPLIFIERS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_AMPLIFIERS_INL_H_
#undef LCGNET_OFDM_AMPLIFIERS_INL_H_
#else
#define LCGNET_OFDM_AMPLIFIERS_INL_H_
#endif

#include "ofdm/fft-inl.h"
#include "ofdm/phases-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

class Amplifiers {
 public:
  Amplifiers(const Layout& layout, size_t blocks, Scratch& scratch)
      : layout_(layout),
        blocks_(blocks),
        length_(layout.symbols + 1),
        third_(layout.wide_fft, scratch),
        fifth_(layout.wide_fft, scratch),
        terms_(scratch.take<Complex>(2 * blocks * length_)) {}

  // Refits one user's distortion, `added`, and returns whether there is any. Its arrays are those
  // of the data symbols; `symbols` and `added` also reach back to the training.
  bool refit(size_t user, size_t count, Cells<const Complex> symbols, Cells<const Complex> observed,
             Cells<const V> precision, Cells<Complex> added) {
    const size_t first = layout_.training;
    make_terms(user, count, symbols);
    V squares[3] = {zero(), zero(), zero()};
    Complex across = nothing(), matched[2] = {nothing(), nothing()};
    for (size_t b = 0; b < blocks_; ++b) {
      for (size_t t = 0; t < count; ++t) {
        const V weight = precision(b, t);
        Complex error = observed(b, t) - symbols(b, first + t) + added(b, first + t);
        Complex third = term(0, b)[t], fifth = term(1, b)[t];
        squares[0] = hn::MulAdd(power(third), weight, squares[0]);
        squares[1] = hn::MulAdd(power(fifth), weight, squares[1]);
        squares[2] = hn::MulAdd(power(error), weight, squares[2]);
        across = add_times(across, mul_conj(fifth, third), weight);
        matched[0] = add_times(matched[0], mul_conj(error, third), weight);
        matched[1] = add_times(matched[1], mul_conj(error, fifth), weight);
      }
    }
    const double a = total(squares[0]) + 1, d = total(squares[1]) + 1;
    const Double c(total(across)), m0(total(matched[0])), m1(total(matched[1]));
    const double determinant = a * d - std::norm(c);
    const Double third = (d * m0 - c * m1) / determinant,
                 fifth = (a * m1 - std::conj(c) * m0) / determinant;
    const double misfit = std::max(1.0, total(squares[2]) / (1.0 * layout_.bins * count));
    const bool is_real =
        (std::conj(m0) * third + std::conj(m1) * fifth).real() > ofdm::kAmplifierEvidence * misfit;
    Complex factors[2] = {spread(Single(is_real ? third : 0)), spread(Single(is_real ? fifth : 0))};
    for (size_t b = 0; b < blocks_; ++b) {
      for (size_t t = 0; t <= count; ++t) {
        Complex value = mul(term(0, b)[t], factors[0]) + mul(term(1, b)[t], factors[1]);
        if (t < count) added(b, first + t) = value;
        for (size_t r = 0; t == count && r < layout_.repeats; ++r) {
          added(b, layout_.own_symbol(user, r)) = value;
        }
      }
    }
    return is_real;
  }

 private:
  // The data symbols' spectra, and then the training's.
  Complex* term(size_t which, size_t block) const {
    return terms_ + (which * blocks_ + block) * length_;
  }

  void make_terms(size_t user, size_t count, Cells<const Complex> symbols) {
    const size_t first = layout_.training, size = layout_.wide_fft.size;
    V sum = zero();
    for (size_t b = 0; b < blocks_; ++b) {
      for (size_t t = 0; t < count; ++t) sum = sum + power(symbols(b, first + t));
    }
    const float energy = total(sum) / (layout_.bins * count);
    for (size_t start = 0; start <= count; start += kLanes) {
      const Columns to(blocks_, length_, start, count + 1);
      Columns from(blocks_, symbols.block_stride);
      for (size_t t = start; t < start + to.count; ++t) {
        from.add((t < count ? first + t : layout_.own_symbol(user, 0)) * symbols.symbol_stride);
      }
      third_.clear();
      gather(symbols.values, from, layout_.wide_bins.data(), third_.values);
      third_.backward();
      const V usual = hn::IfThenElse(hn::FirstN(D(), count - start), all(energy), all(1));
      const V to_level = all(1.f / layout_.bins), scale = all(1.f / size);
      const V two = usual * all(2), six = usual * all(6), constant = six * usual;
      Complex *HWY_RESTRICT low = third_.values, *HWY_RESTRICT high = fifth_.values;
      for (size_t n = 0; n < size; ++n) {
        const V level = power(low[n]) * to_level;
        Complex wave = times(low[n], scale);
        low[n] = times(wave, level - two);
        high[n] = times(wave, hn::MulAdd(level, level - six, constant));
      }
      third_.forward();
      fifth_.forward();
      scatter(third_.values, layout_.wide_bins.data(), to, term(0, 0));
      scatter(fifth_.values, layout_.wide_bins.data(), to, term(1, 0));
    }
  }

  const Layout& layout_;
  const size_t blocks_, length_;
  Fft third_, fifth_;
  Complex* const terms_;
};

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
