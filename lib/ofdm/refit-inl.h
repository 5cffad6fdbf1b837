// SPDX-License-Identifier: GPL-3.0-or-later
// Refit the channel and the noise to the symbols that were sent: lcgnet/ofdm/refit.py.
// `sent` is (blocks, all symbols, users), turned and with its predicted distortion.

#if defined(LCGNET_OFDM_REFIT_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_REFIT_INL_H_
#undef LCGNET_OFDM_REFIT_INL_H_
#else
#define LCGNET_OFDM_REFIT_INL_H_
#endif

#include "ofdm/model-inl.h"
#include "ofdm/smoother-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

// What each user's own frequency offset moves into other bins.
class Leakage {
 public:
  Leakage(Model& model, Scratch& scratch)
      : m_(model),
        cleaned_(scratch.take<Complex>(m_.blocks * m_.grid.stride)),
        parts_(scratch.take<Complex>(m_.blocks * 2 * m_.antennas)),
        scaled_(scratch.take<Complex>(2 * m_.users)),
        first_(m_.layout.fft, scratch),
        second_(m_.layout.fft, scratch) {}

  void cancel(const Complex* sent) {
    const size_t users = m_.users, antennas = m_.antennas, size = m_.layout.size;
    std::vector<float> offsets(users);
    size_t orders = 1;
    for (size_t u = 0; u < users; ++u) {
      offsets[u] = m_.on_air[u] ? m_.phases[u].offset() : 0;
      if (std::abs(offsets[u]) > ofdm::kSecondOrderOffset) orders = 2;
    }
    const float step = 2 * kPi / size, middle = (size - 1) / 2.f;
    const float mean_square = step * step * (1.f * size * size - 1) / 12;
    const int32_t* bins = m_.layout.fft_bins.data();
    for (size_t t = 0; t < m_.first + m_.symbols(); ++t) {
      for (size_t b = 0; b < m_.blocks; ++b) {
        for (size_t u = 0; u < users; ++u) {
          scaled_[u] = times(sent[b * m_.stride + t * users + u], all(offsets[u]));
          scaled_[users + u] = times(scaled_[u], all(offsets[u]));
        }
        product(rows(parts_ + b * 2 * antennas, antennas), rows<const Complex>(scaled_, users),
                columns(m_.channel(b, t), antennas), orders, antennas, users);
      }
      for (size_t a = 0; a < antennas; a += kLanes) {
        const Columns some(m_.blocks, 2 * antennas, a, antennas);
        for (size_t order = 0; order < orders; ++order) {
          Fft& fft = order ? second_ : first_;
          fft.clear();
          gather(parts_ + order * antennas, some, bins, fft.values);
          fft.backward();
        }
        for (size_t n = 0; n < size; ++n) {
          const float ramp = step * (n - middle);
          Complex x = first_.values[n];
          Complex sum = times({hn::Neg(x.im), x.re}, all(ramp / size));
          if (orders > 1) {
            sum = add_times(sum, second_.values[n], all((mean_square - ramp * ramp) / (2 * size)));
          }
          first_.values[n] = sum;
        }
        first_.forward();
        scatter(first_.values, bins, some, parts_);
      }
      for (size_t b = 0; b < m_.blocks; ++b) {
        Complex* out = cleaned_ + b * m_.grid.stride + t * antennas;
        for (size_t a = 0; a < antennas; ++a) {
          out[a] = m_.grid.at(b, t)[a] - parts_[b * 2 * antennas + a];
        }
      }
    }
    m_.y = cleaned_;
  }

 private:
  Model& m_;
  Complex *const cleaned_, *const parts_, *const scaled_;
  Fft first_, second_;
};

class ChannelFit {
 public:
  ChannelFit(Model& model, Smoother& smoother, Scratch& scratch)
      : m_(model),
        smoother_(smoother),
        scratch_(scratch),
        size_(m_.users * m_.antennas),
        errors_(scratch.take<V>(m_.blocks * m_.users)),
        disturbances_(scratch.take<V>(m_.blocks)),
        weighted_(scratch.take<Complex>(m_.stride)) {}

  void forget() { profiles_.clear(); }

  // Until `free_shapes`, each user keeps the delay profile of the preamble's H, which this spoils.
  void fix_shapes(Complex* h) {
    m_.noise.whiten_flat(h, m_.blocks * m_.users);
    for (size_t u = 0; u < m_.users; ++u) {
      for (size_t b = 0; b < m_.blocks; ++b) {
        const V size =
            power(m_.grid.known(b, m_.layout.own_symbol(u, 0), u)) * all(m_.layout.repeats);
        errors_[b * m_.users + u] =
            hn::IfThenElse(hn::Gt(size, zero()), inverse(size), all(kUnknown));
      }
      DelayProfile profile;
      smoother_.run(h, errors_, u, profile, ofdm::kShapeSteps, false);
      float sum = 1e-30f;
      for (const float each : profile.powers) sum += each;
      for (float& each : profile.powers) each = each / sum + ofdm::kLeastShape;
      shapes_.push_back(profile.powers);
    }
  }
  void free_shapes() { shapes_.clear(), forget(); }

  // One term at a time. `doubts` has each block's summed covariance of the symbols.
  void refit(const Complex* sent, const Complex* doubts) {
    const size_t users = m_.users, antennas = m_.antennas, terms = m_.basis.terms;
    const size_t count = m_.first + m_.symbols();
    const size_t steps = profiles_.empty() || m_.noise.is_coloured();
    if (steps) profiles_.assign(terms * users, DelayProfile());
    for (size_t i = 0; steps && !shapes_.empty() && i < terms * users; ++i) {
      profiles_[i].shape = shapes_[i % users];
    }
    if (terms > 1 && !rest_) {
      rest_ = scratch_.take<Complex>(m_.blocks * m_.grid.stride);
      before_ = scratch_.take<Complex>(m_.blocks * size_);
    }
    for (size_t b = 0; b < m_.blocks; ++b) {
      if (terms > 1) m_.subtract(b, 0, count, sent + b * m_.stride, rest_ + b * m_.grid.stride);
      std::copy_n(m_.term(0, b), size_, m_.filters);
      m_.noise.whiten_flat(m_.filters, users);
      disturbances_[b] = all(1);
      for (size_t u = 0; u < users; ++u) {
        V sum = zero();
        for (size_t a = 0; a < antennas; ++a) sum = sum + power(m_.filters[u * antennas + a]);
        disturbances_[b] = hn::MulAdd(sum, all(m_.distortion[u] / antennas), disturbances_[b]);
      }
    }
    for (size_t j = 0; j < terms; ++j) {
      if (terms > 1) std::copy_n(m_.term(j, 0), m_.blocks * size_, before_);
      for (size_t b = 0; b < m_.blocks; ++b) {
        least_squares(j, b, weigh(j, sent + b * m_.stride), doubts + b * users * users);
      }
      m_.noise.whiten_flat(m_.term(j, 0), m_.blocks * users);
      for (size_t u = 0; u < users; ++u) {
        smoother_.run(m_.term(j, 0), errors_, u, profiles_[j * users + u], steps,
                      shapes_.empty() && j == 0);
      }
      m_.noise.colour_flat(m_.term(j, 0), m_.blocks * users);
      for (size_t b = 0; b < m_.blocks && j + 1 < terms; ++b) {
        for (size_t i = 0; i < size_; ++i) {
          m_.filters[i] = m_.term(j, b)[i] - before_[b * size_ + i];
        }
        product<kSubtract>(rows(rest_ + b * m_.grid.stride, antennas),
                           rows(weigh(j, sent + b * m_.stride), users),
                           columns<const Complex>(m_.filters, antennas), count, antennas, users);
      }
    }
  }

  // Whether a term that is linear in time explains more of the residual than chance does.
  bool is_moving(const Complex* sent) {
    const size_t users = m_.users, antennas = m_.antennas, count = m_.symbols(), first = m_.first;
    if (count <= ofdm::kFirstHorizon) return false;
    double middle = 0;
    for (size_t t = 0; t < count; ++t) middle += m_.layout.windows[first + t] / double(count);
    V explained = zero(), chance = zero(), everything = zero();
    for (size_t b = 0; b < m_.blocks; ++b) {
      const Complex* own = sent + m_.cell(b, 0);
      m_.subtract(b, first, first + count, own, m_.rest);
      m_.noise.whiten(b, m_.rest, count);
      for (size_t u = 0; u < users; ++u) {
        V size = zero();
        for (size_t t = 0; t < count; ++t) {
          weighted_[t * users + u] =
              times(own[t * users + u], all(m_.layout.windows[first + t] - middle));
          size = size + power(weighted_[t * users + u]);
        }
        const V scale = all(m_.on_air[u]) / (hn::Sqrt(size) + all(1e-15f));
        for (size_t t = 0; t < count; ++t) {
          weighted_[t * users + u] = times(weighted_[t * users + u], scale);
        }
      }
      product<kConjugate>(columns(m_.filters, antennas), columns<const Complex>(m_.rest, antennas),
                          columns<const Complex>(weighted_, users), antennas, users, count);
      for (size_t i = 0; i < size_; ++i) explained = explained + power(m_.filters[i]);
      for (size_t t = 0; t < count; ++t) {
        V left = zero(), weight = zero();
        for (size_t a = 0; a < antennas; ++a) left = left + power(m_.rest[t * antennas + a]);
        for (size_t u = 0; u < users; ++u) weight = weight + power(weighted_[t * users + u]);
        chance = hn::MulAdd(left, weight, chance);
        everything = everything + left;
      }
    }
    const double spread = 5 * total(chance) / (users * std::sqrt(m_.layout.bins));
    return total(explained) - total(chance) >
           std::max<double>(ofdm::kLeastMotion * total(everything), spread);
  }

 private:
  // A block's symbols times a term's polynomial.
  const Complex* weigh(size_t j, const Complex* sent) {
    if (j == 0) return sent;
    for (size_t t = 0, i = 0; t < m_.first + m_.symbols(); ++t) {
      for (size_t u = 0; u < m_.users; ++u, ++i) {
        weighted_[i] = times(sent[i], all(m_.basis(j, t, u)));
      }
    }
    return weighted_;
  }

  void least_squares(size_t j, size_t b, const Complex* sent, const Complex* doubt) {
    const size_t users = m_.users, antennas = m_.antennas, first = m_.first;
    const bool moves = m_.basis.terms > 1;
    const Complex* y = moves ? rest_ + b * m_.grid.stride : m_.samples(b, 0);
    Complex *cross = m_.filters, *moments = m_.covariance;
    product<kConjugate>(columns(cross, antennas), columns(y + first * antennas, antennas),
                        columns(sent + first * users, users), antennas, users, m_.symbols());
    for (size_t u = 0; u < users; ++u) {
      const size_t t = m_.layout.own_symbol(u, 0);
      product<kConjugate | kAdd>(
          columns(cross + u * antennas, antennas), columns(y + t * antennas, antennas),
          columns(sent + t * users + u, users), antennas, 1, m_.layout.repeats);
    }
    product<kConjugate | kLower>(rows(moments, users), columns(sent, users), columns(sent, users),
                                 users, users, first + m_.symbols());
    mirror(moments, users);
    if (moves) {
      product<kAdd>(rows(cross, antennas), columns<const Complex>(moments, users),
                    columns<const Complex>(m_.term(j, b), antennas), users, antennas, users);
    }
    for (size_t i = 0; i < users * users; ++i) moments[i] = moments[i] + doubt[i];
    for (size_t u = 0; u < users; ++u) {
      moments[u * users + u].re = moments[u * users + u].re + all(1e-6f);
    }
    invert(moments, users, m_.square);
    product(rows(m_.term(j, b), antennas), columns<const Complex>(moments, users),
            columns<const Complex>(cross, antennas), users, antennas, users);
    for (size_t u = 0; u < users; ++u) {
      const V error = moments[u * users + u].re;
      errors_[b * users + u] =
          hn::IfThenElse(hn::Lt(error, all(1e3f)), error * disturbances_[b], all(kUnknown));
    }
  }

  Model& m_;
  Smoother& smoother_;
  Scratch& scratch_;
  const size_t size_;
  V *const errors_, *const disturbances_;
  Complex *const weighted_, *rest_ = nullptr, *before_ = nullptr;
  std::vector<DelayProfile> profiles_;
  std::vector<std::vector<float>> shapes_;
};

class NoiseFit {
 public:
  NoiseFit(Model& model, Scratch& scratch)
      : residuals(scratch.take<V>(model.layout.symbols * model.antennas)),
        m_(model),
        free_(scratch.take<V>(m_.antennas)),
        spread_(scratch.take<Complex>(m_.users * m_.antennas)),
        sum_(m_.antennas, scratch) {}

  // Fills `residuals`, and returns each antenna's variance.
  std::vector<double> measure() {
    const size_t users = m_.users, antennas = m_.antennas, count = m_.symbols();
    clear_all(residuals, count * antennas);
    clear_all(free_, antennas);
    for (size_t b = 0; b < m_.blocks; ++b) {
      m_.residual(b);
      for (size_t i = 0; i < count * antennas; ++i) add_power(residuals[i], m_.rest[i]);
      m_.noise.weigh(b, spread(b), users, m_.filters);
      const Complex* h = m_.channel(b, m_.first + m_.systems() / 2);
      for (size_t a = 0; a < antennas; ++a) {
        V fitted = zero();
        for (size_t i = a; i < users * antennas; i += antennas) {
          fitted = fitted + mul_conj(h[i], m_.filters[i]).re;
        }
        free_[a] = free_[a] + (m_.grid.used(b) - fitted);
      }
    }
    has_residuals = true;
    std::vector<double> variances(antennas);
    const double inertia = m_.layout.bins / 2.0;
    for (size_t a = 0; a < antennas; ++a) {
      V sum = zero();
      for (size_t t = 0; t < count; ++t) sum = sum + residuals[t * antennas + a];
      variances[a] = (total(sum) + inertia * m_.noise.variances[a]) /
                     (std::max(total(free_[a]), 0.f) * count + inertia);
    }
    return variances;
  }

  void refit(const Complex* sent, bool is_suspect) {
    m_.match();
    const std::vector<double> variances = measure();
    double mean = 0;
    for (const double variance : variances) mean += variance / m_.antennas;
    bool is_coloured = m_.noise.is_coloured();
    if (is_coloured ||
        ((is_suspect || mean > 2) && colour_of_rest(sent) >= ofdm::kLeastCorrelation)) {
      std::fill(m_.distortion.begin(), m_.distortion.end(), 0.f);
      is_coloured = set_covariances(sent);
    }
    if (!is_coloured) m_.noise.set_variances(variances);
    m_.match();
  }

  V* const residuals;  // (symbols, antennas), summed over the blocks
  bool has_residuals = false;

 private:
  // H times the symbols' covariance, after Model::residual.
  const Complex* spread(size_t block) {
    const size_t users = m_.users, antennas = m_.antennas;
    product(rows(spread_, antennas), columns<const Complex>(m_.covariance, users),
            columns(m_.channel(block, m_.first + m_.systems() / 2), antennas), users, antennas,
            users);
    return spread_;
  }

  void add_block(size_t block, const Complex* sent) {
    m_.residual(block);
    sum_.add(m_.rest, m_.rest, m_.symbols());
    spread(block);
    for (size_t i = 0; i < m_.users * m_.antennas; ++i) {
      spread_[i] = times(spread_[i], all(m_.symbols()));
    }
    sum_.add(spread_, m_.channel(block, m_.first + m_.systems() / 2), m_.users);
    m_.subtract(block, 0, m_.first, sent + block * m_.stride, m_.rest);
    sum_.add(m_.rest, m_.rest, m_.first);
  }

  double colour_of_rest(const Complex* sent) {
    const size_t count = m_.layout.bins * (m_.first + m_.symbols());
    for (size_t b = 0; b < m_.blocks; ++b) add_block(b, sent);
    return colour(sum_.take(count), count);
  }

  bool set_covariances(const Complex* sent) {
    const size_t bins = m_.layout.bins, symbols = m_.first + m_.symbols();
    const size_t width = m_.noise.band_width(symbols),
                 count = std::max<size_t>((bins + width / 2) / width, 1);
    std::vector<Covariance> bands;
    std::vector<size_t> counts;
    for (size_t band = 0; band < count; ++band) {
      const size_t from = band * width, end = band + 1 < count ? from + width : bins;
      for (size_t b = from / kLanes; b < divide_up(end, kLanes); ++b) add_block(b, sent);
      counts.push_back((end - from) * symbols);
      bands.push_back(sum_.take(counts.back()));
    }
    return m_.noise.set_covariances(bands, counts, width);
  }

  Model& m_;
  V* const free_;
  Complex* const spread_;
  CovarianceSum sum_;
};

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
