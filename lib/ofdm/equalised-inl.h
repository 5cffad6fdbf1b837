// SPDX-License-Identifier: GPL-3.0-or-later
// What a fit leaves for the detector and for the checks: lcgnet/ofdm/equalised.py.

#if defined(LCGNET_OFDM_EQUALISED_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_EQUALISED_INL_H_
#undef LCGNET_OFDM_EQUALISED_INL_H_
#else
#define LCGNET_OFDM_EQUALISED_INL_H_
#endif

#include "ofdm/fit-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

class Writer {
 public:
  Writer(Fit& fit, const Equalised& out, Scratch& scratch)
      : m_(fit),
        layout_(fit.layout),
        out_(out),
        users_(fit.users),
        sums_(scratch.take<V>(3 * users_)),
        factor_(scratch.take<Complex>(users_ * users_)),
        shrink_(scratch.take<Complex>(users_ * users_)),
        turns_(scratch.take<Complex>(users_)),
        vector_(scratch.take<Complex>(std::max(out.antennas, users_) * users_)) {}

  void write() {
    m_.forget_decisions();
    if (!m_.noise_fit.has_residuals) m_.noise_fit.measure();
    clear_all(sums_, 3 * users_);
    for (size_t b = 0; b < m_.blocks; ++b) {
      m_.observe(b);
      measure(b);
      for (size_t s = 0; s < m_.systems(); ++s) reduce(b, s);
      if (out_.channel) write_channel(b);
      for (size_t t = 0; out_.white_y && t < layout_.symbols; ++t) write_white(b, t);
    }
    m_.lock(true, out_.lock);
    write_figures();
  }

 private:
  // Lane l of `count` values goes to a row of `length` for its data bin, in symbol t's rows.
  void store(const Complex* values, size_t count, size_t block, size_t t, Single* array,
             size_t length) const {
    float* to[kLanes];
    for (size_t l = 0; l < kLanes; ++l) {
      const int32_t place = layout_.data_places[block * kLanes + l];
      to[l] = place < 0
                  ? nullptr
                  : reinterpret_cast<float*>(array + (t * layout_.data_bins + place) * length);
    }
    if (2 * count >= kLanes) return store_lanes(parts(values), 2 * count, to);
    for (size_t l = 0; l < kLanes; ++l) {
      for (size_t i = 0; to[l] && i < count; ++i) {
        reinterpret_cast<Single*>(to[l])[i] = lane(values[i], l);
      }
    }
  }

  // Adds to each user's LMMSE error, decision error and predicted distortion.
  void measure(size_t b) {
    for (size_t u = 0; u < users_; ++u) {
      Decider decider(layout_.constellations[u], all(1e6f));
      V sums[3] = {zero(), zero(), zero()};
      for (size_t s = 0; s < m_.systems(); ++s) {
        const V variance = m_.variance(b, s, u);
        sums[0] = hn::MulAdd(variance / (variance + all(1)), all(m_.span()), sums[0]);
      }
      for (size_t t = 0, i = m_.cell(b, 0) + u; t < layout_.symbols; ++t, i += users_) {
        sums[1] = sums[1] + power(m_.observed[i] - decider.nearest(m_.observed[i]));
        if (m_.is_amplified) sums[2] = sums[2] + power(m_.added[i]);
      }
      for (size_t n = 0; n < 3; ++n) {
        sums_[n * users_ + u] = hn::MulAdd(sums[n], m_.grid.data(b), sums_[n * users_ + u]);
      }
    }
  }

  // The turn of each user's symbol, over the scale of its points.
  void set_turns(size_t b, size_t t, bool keeps_silent) {
    for (size_t u = 0; u < users_; ++u) {
      Complex turn = m_.on_air[u] ? m_.rotation[m_.cell(b, t) + u] : spread(Single(keeps_silent));
      turns_[u] = times(turn, all(1 / layout_.constellations[u].scale));
    }
  }

  // L⁻¹ Hᴴ C⁻¹ y and Lᴴ, for L Lᴴ = Hᴴ C⁻¹ H, where C covers noise and distortion.
  void reduce(size_t b, size_t s) {
    const size_t n = users_, span = m_.span(), at = m_.cell(b, s);
    Complex* gram = m_.covariance;
    for (size_t i = 0; i < n; ++i) {
      for (size_t j = 0; j < n; ++j) {
        shrink_[i * n + j] = gram[i * n + j] =
            m_.on_air[i] && m_.on_air[j] ? m_.gram(b, s)[i * n + j] : nothing();
      }
      shrink_[i * n + i].re =
          shrink_[i * n + i].re + all(1 / (m_.distortion[i] + ofdm::kLeastVariance));
    }
    invert(shrink_, n, m_.square);
    for (size_t i = 0; i < n; ++i) {
      const V scale = all(m_.on_air[i] / (m_.distortion[i] + ofdm::kLeastVariance));
      for (size_t j = 0; j < n; ++j) shrink_[i * n + j] = times(shrink_[i * n + j], scale);
    }
    std::copy_n(m_.matched + at, span * n, m_.gradient);
    if (m_.is_amplified) {
      for (size_t i = 0; i < span * n; ++i) {
        m_.priors[i] = mul(m_.added[at + i], m_.rotation[at + i]);
      }
      product<kSubtract>(rows(m_.gradient, n), rows<const Complex>(m_.priors, n),
                         rows<const Complex>(gram, n), span, n, n);
    }
    const View<const Complex> shrink = rows<const Complex>(shrink_, n);
    product(rows(m_.change, n), rows<const Complex>(m_.gradient, n), shrink, span, n, n);
    product<kConjugate | kLower>(rows(factor_, n), shrink, rows<const Complex>(gram, n), n, n, n);
    for (size_t u = 0; u < n; ++u) {
      V& entry = factor_[u * n + u].re;
      entry = m_.on_air[u] ? hn::MulAdd(entry, all(1 + 1e-6f), all(1e-12f)) : all(1e3f);
      for (size_t t = 0; t < span && !m_.on_air[u]; ++t) {
        m_.change[t * n + u] = spread(1e3f * layout_.constellations[u].points[0]);
      }
    }
    factorise(factor_, n);
    clear_all(vector_, n * n);
    for (size_t t = 0; t < span; ++t) {
      substitute(factor_, n, m_.change + t * n);
      set_turns(b, s + t, true);
      for (size_t u = 0; u < n; ++u) {
        for (size_t i = 0; i < u; ++i) vector_[i * n + u] = mul_conj(turns_[u], factor_[u * n + i]);
        vector_[u * n + u] = times(turns_[u], factor_[u * n + u].re);
      }
      store(vector_, n * n, b, s + t, out_.h, out_.rows * n);
    }
    for (size_t t = 0; t < span; ++t) store(m_.change + t * n, n, b, s + t, out_.y, out_.rows);
  }

  // (users, live antennas) with `turns_` becomes (all antennas, users) in `vector_`.
  void arrange(const Complex* h, bool in_input_scale) {
    clear_all(vector_, out_.antennas * users_);
    for (size_t a = 0; a < m_.antennas; ++a) {
      const V unit = all(in_input_scale ? m_.grid.units[a] : 1);
      for (size_t u = 0; u < users_; ++u) {
        vector_[m_.grid.sources[a] * users_ + u] =
            times(mul(h[u * m_.antennas + a], turns_[u]), unit);
      }
    }
  }

  void write_channel(size_t b) {
    set_turns(b, layout_.symbols / 2, false);
    arrange(m_.channel(b, m_.first + m_.systems() / 2), true);
    store(vector_, out_.antennas * users_, b, 0, out_.channel, out_.antennas * users_);
  }

  void write_white(size_t b, size_t t) {
    const size_t antennas = m_.antennas, at = m_.cell(b, t);
    for (size_t u = 0; u < users_; ++u) {
      m_.priors[u] = m_.is_amplified ? mul(m_.added[at + u], m_.rotation[at + u]) : nothing();
    }
    m_.subtract(b, m_.first + t, m_.first + t + 1, m_.priors, m_.rest);
    m_.noise.whiten(b, m_.rest, 1);
    clear_all(vector_, out_.antennas);
    for (size_t a = 0; a < antennas; ++a) vector_[m_.grid.sources[a]] = m_.rest[a];
    store(vector_, out_.antennas, b, t, out_.white_y, out_.antennas);
    std::copy_n(m_.channel(b, m_.first + t), users_ * antennas, m_.filters);
    m_.noise.whiten(b, m_.filters, users_);
    set_turns(b, t, false);
    arrange(m_.filters, false);
    store(vector_, out_.antennas * users_, b, t, out_.white_h, out_.antennas * users_);
  }

  void write_figures() {
    const size_t symbols = layout_.symbols;
    const double vectors = symbols * layout_.data_bins;
    for (size_t u = 0; u < users_; ++u) {
      const bool on = m_.on_air[u];
      out_.sinr[u] = on ? vectors / total(sums_[u]) - 1 : 0;
      out_.evm[u] = total(sums_[users_ + u]) / vectors;
      out_.rest[u] = m_.distortion[u];
      out_.distortion[u] = m_.distortion[u] + total(sums_[2 * users_ + u]) / vectors;
      out_.offset[u] = on ? m_.phases[u].offset() : 0;
      out_.on_air[u] = on;
    }
    for (size_t a = 0; a < m_.antennas; ++a) {
      const size_t source = m_.grid.sources[a];
      const double unit = std::pow(m_.grid.units[a], 2), each_symbol = m_.data_powers[a] / symbols;
      out_.level[source] = each_symbol / layout_.size * unit;
      out_.noise_var[source] = m_.noise.variances[a] * unit;
      if (!(each_symbol > 0)) continue;
      out_.preamble_noise[source] = layout_.bins / each_symbol;
      for (size_t t = 0; t < symbols; ++t) {
        out_.residuals[t * out_.antennas + source] =
            total(m_.noise_fit.residuals[t * m_.antennas + a]) / each_symbol;
      }
    }
  }

  Fit& m_;
  const Layout& layout_;
  const Equalised& out_;
  const size_t users_;
  V* const sums_;
  Complex *const factor_, *const shrink_, *const turns_, *const vector_;
};

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
