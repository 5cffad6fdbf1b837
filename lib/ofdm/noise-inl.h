// SPDX-License-Identifier: GPL-3.0-or-later
// Noise and interference over one frame: lcgnet/ofdm/noise.py.

#if defined(LCGNET_OFDM_NOISE_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_NOISE_INL_H_
#undef LCGNET_OFDM_NOISE_INL_H_
#else
#define LCGNET_OFDM_NOISE_INL_H_
#endif

#include "ofdm/algebra-inl.h"
#include "ofdm/covariance.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

// `count` vectors of n values are multiplied by a lower triangular matrix, in place.
HWY_MAYBE_UNUSED static HWY_NOINLINE void transform(const std::vector<Single>& lower, size_t n,
                                                    Complex* vectors, size_t count) {
  const View<Complex> x = rows(vectors, n);
  const View<const Single> matrix = rows(lower.data(), n);
  // From the last entry back, each needs only those that are not yet changed.
  for (size_t end = n; end > 0; end -= std::min<size_t>(end, 2)) {
    size_t i = 0;
    if (end == 1) {
      for (; i < count; ++i) product_tile<kPlain, 1, 1>(x, x, matrix, i, 0, 1);
      return;
    }
    for (; i + 2 <= count; i += 2) product_tile<kPlain, 2, 2>(x, x, matrix, i, end - 2, end);
    if (i < count) product_tile<kPlain, 1, 2>(x, x, matrix, i, end - 2, end);
  }
}

// Sums n nᴴ over vectors and lanes.
class CovarianceSum {
 public:
  CovarianceSum(size_t antennas, Scratch& scratch)
      : n_(antennas), sums_(scratch.take<Complex>(antennas * antennas)) {
    clear_all(sums_, n_ * n_);
  }

  // Σ a bᴴ over `count` pairs of vectors.
  void add(const Complex* a, const Complex* b, size_t count) {
    product<kConjugate | kAdd | kLower>(rows(sums_, n_), columns(a, n_), columns(b, n_), n_, n_,
                                        count);
  }

  // The sum so far over `count`. It then starts again.
  Covariance take(double count) {
    Covariance covariance(n_);
    for (size_t i = 0; i < n_; ++i) {
      for (size_t j = 0; j <= i; ++j) covariance(i, j) = Double(total(sums_[i * n_ + j])) / count;
    }
    clear_all(sums_, n_ * n_);
    return covariance;
  }

 private:
  const size_t n_;
  Complex* const sums_;
};

class Noise {
 public:
  explicit Noise(const std::vector<double>& powers) : n_(powers.size()) {
    for (const double power : powers) least.push_back(std::max(ofdm::kNoiseFloor * power, 1e-12));
    set_variances(std::vector<double>(n_, 1));
  }

  void set_variances(const std::vector<double>& given) {
    variances = given;
    roots_.resize(n_);
    for (size_t a = 0; a < n_; ++a) {
      variances[a] = std::max(given[a], least[a]);
      roots_[a] = 1 / std::sqrt(variances[a]);
    }
    bands_.clear();
  }

  void set_whitener(const Whitener& flat) {
    flat_ = flat;
    bands_.clear();
    add_band(flat);
    width_ = kLanes;
  }

  bool is_coloured() const { return !bands_.empty(); }

  // How many bins share a covariance. The last band takes what is left.
  size_t band_width(size_t symbols) const {
    return ofdm::kBand * divide_up(4 * n_, ofdm::kBand * symbols);
  }

  // Takes each band's covariance and count of vectors, unless they show no interference.
  bool set_covariances(std::vector<Covariance>& bands, const std::vector<size_t>& counts,
                       size_t width) {
    Covariance overall(n_);
    size_t count = 0;
    for (const size_t each : counts) count += each;
    for (size_t b = 0; b < bands.size(); ++b) {
      for (size_t a = 0; a < n_; ++a) bands[b](a, a) += least[a];
      const double share = 1.0 * counts[b] / count;
      for (size_t i = 0; i < n_ * n_; ++i) overall.values[i] += bands[b].values[i] * share;
    }
    if (colour(overall, count) < ofdm::kLeastCorrelation) return false;
    for (size_t a = 0; a < n_; ++a) variances[a] = overall(a, a).real();
    flat_ = make_whitener(overall, count);
    bands_.clear();
    for (size_t b = 0; b < bands.size(); ++b) add_band(make_whitener(bands[b], counts[b]));
    width_ = width;
    return true;
  }

  // These change `count` vectors in place: by a block's own whitener, by that of all bins, and
  // back.
  void whiten(size_t block, Complex* vectors, size_t count) const {
    is_coloured() ? transform(band(block).whitener, n_, vectors, count)
                  : scale(vectors, count, false);
  }
  void whiten_flat(Complex* vectors, size_t count) const {
    is_coloured() ? transform(flat_.forward, n_, vectors, count) : scale(vectors, count, false);
  }
  void colour_flat(Complex* vectors, size_t count) const {
    is_coloured() ? transform(flat_.back, n_, vectors, count) : scale(vectors, count, true);
  }

  // R⁻¹ times each of `count` vectors. The two factors keep the precision that R⁻¹ would lose.
  void weigh(size_t block, const Complex* vectors, size_t count, Complex* out) const {
    if (!is_coloured()) {
      for (size_t a = 0; a < n_; ++a) {
        const V weight = all(roots_[a] * roots_[a]);
        for (size_t i = 0; i < count; ++i) out[i * n_ + a] = times(vectors[i * n_ + a], weight);
      }
      return;
    }
    std::copy_n(vectors, count * n_, out);
    transform(band(block).whitener, n_, out, count);
    for (size_t i = 0; i < count; ++i) std::reverse(out + i * n_, out + (i + 1) * n_);
    transform(band(block).reversed_adjoint, n_, out, count);
    for (size_t i = 0; i < count; ++i) std::reverse(out + i * n_, out + (i + 1) * n_);
  }

  std::vector<double> variances, least;

 private:
  struct Band {
    std::vector<Single> whitener, reversed_adjoint;
  };

  void add_band(const Whitener& whitener) {
    Band band{whitener.forward, whitener.forward};
    for (size_t i = 0; i < n_; ++i) {
      for (size_t j = 0; j <= i; ++j) {
        band.reversed_adjoint[i * n_ + j] =
            std::conj(band.whitener[(n_ - 1 - j) * n_ + n_ - 1 - i]);
      }
    }
    bands_.push_back(std::move(band));
  }

  const Band& band(size_t block) const {
    return bands_[std::min(block * kLanes / width_, bands_.size() - 1)];
  }

  void scale(Complex* vectors, size_t count, bool back) const {
    for (size_t a = 0; a < n_; ++a) {
      const V factor = all(back ? 1 / roots_[a] : roots_[a]);
      for (size_t i = 0; i < count; ++i) vectors[i * n_ + a] = times(vectors[i * n_ + a], factor);
    }
  }

  const size_t n_;
  std::vector<float> roots_;
  Whitener flat_;
  std::vector<Band> bands_;
  size_t width_ = kLanes;
};

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
