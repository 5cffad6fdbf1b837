// SPDX-License-Identifier: GPL-3.0-or-later
// The channel and the noise, from the preamble: lcgnet/ofdm/estimation.py.
// A channel is (blocks, users, antennas), for symbols of unit energy.

#if defined(LCGNET_OFDM_ESTIMATION_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_ESTIMATION_INL_H_
#undef LCGNET_OFDM_ESTIMATION_INL_H_
#else
#define LCGNET_OFDM_ESTIMATION_INL_H_
#endif

#include "ofdm/grid-inl.h"
#include "ofdm/noise-inl.h"
#include "ofdm/smoother-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

class Estimator {
 public:
  Estimator(Grid& grid, Smoother& smoother, Scratch& scratch)
      : h(scratch.take<Complex>(grid.blocks * grid.layout.users * grid.antennas)),
        grid_(grid),
        layout_(grid.layout),
        smoother_(smoother),
        users_(layout_.users),
        antennas_(grid.antennas),
        repeats_(layout_.repeats),
        own_(scratch.take<Complex>(grid.blocks * users_ * repeats_ * antennas_)),
        rest_(scratch.take<Complex>(users_ * repeats_ * antennas_)),
        errors_(scratch.take<V>(grid.blocks * users_)),
        fft_(layout_.fft, scratch),
        ramp_(scratch.take<Complex>(divide_up(layout_.size, kLanes))),
        sum_(antennas_, scratch) {
    for (const int32_t count : layout_.trained_bins) trained_ += count;
  }

  // Divides the grid by each antenna's RMS noise, and estimates H in that scale.
  void estimate() {
    std::vector<double> levels = grid_.powers(0, layout_.training);
    for (size_t a = 0; a < antennas_; ++a) {
      levels[a] = (levels[a] + grid_.empty_power[a]) / (layout_.training * layout_.size);
    }
    std::vector<float> factors(antennas_);
    for (size_t a = 0; a < antennas_; ++a) {
      factors[a] = levels[a] > 0 ? 1 / std::sqrt(levels[a]) : 0;
    }
    take_own(factors, nullptr);
    std::vector<double> variances(antennas_, 0.01);
    for (size_t a = 0; a < antennas_; ++a) {
      if (repeats_ > 1) {
        variances[a] = scatter_of_repeats(a) / ((repeats_ - 1) * trained_);
      } else if (layout_.empty_bins.size() >= 4 && levels[a] > 0) {
        variances[a] =
            grid_.empty_power[a] / (layout_.training * layout_.empty_bins.size()) / levels[a];
      }
    }
    std::vector<float> further(antennas_);
    for (size_t a = 0; a < antennas_; ++a) {
      further[a] = 1 / std::sqrt(std::max<double>(variances[a], ofdm::kNoiseFloor));
      factors[a] *= further[a];
      grid_.units[a] = factors[a] > 0 ? grid_.units[a] / factors[a] : 0;
    }
    scale(own_, grid_.blocks * users_ * repeats_, further);
    scale(grid_.values, grid_.blocks * layout_.all_symbols(), factors);
    smooth(true);
  }

  // In place of `estimate`, for a grid in unit noise whose H is known.
  void adopt() { take_own(std::vector<float>(antennas_, 1), nullptr); }

  double preamble_colour() {
    if (is_rough()) return 1;
    const size_t count = std::max<size_t>(repeats_ - 1, 1) * trained_;
    return colour(rest_covariance(repeats_ > 1 ? kMean : kChannel), count);
  }

  // Estimates H anew, and returns whether the `whitener` of what it leaves is needed.
  bool under_interference(Whitener& whitener) {
    const std::vector<double> powers = grid_.powers(0, layout_.training);
    for (int turn = 0; turn < 3; ++turn) {
      Covariance covariance = rest_covariance(turn ? kChannel : kNothing);
      for (size_t a = 0; a < antennas_; ++a) {
        covariance(a, a) += ofdm::kNoiseFloor * powers[a] / (layout_.training * layout_.bins);
      }
      whitener = make_whitener(covariance, repeats_ * trained_);
      take_own(std::vector<float>(antennas_, 1), &whitener);
      smooth(false);
      transform(whitener.back, antennas_, h, grid_.blocks * users_);
      transform(whitener.back, antennas_, own_, grid_.blocks * users_ * repeats_);
    }
    const double projected = 1.0 / std::max<size_t>(antennas_ * (antennas_ - 1), 1);
    return colour(rest_covariance(kDirection), repeats_ * trained_) >
           ofdm::kLeastCorrelation + projected;
  }

  Complex* const h;

 private:
  enum Less { kNothing, kMean, kChannel, kDirection };

  Complex* own(size_t block, size_t user, size_t repeat = 0) const {
    return own_ + ((block * users_ + user) * repeats_ + repeat) * antennas_;
  }
  Complex sent(size_t block, size_t user) const {
    return grid_.known(block, layout_.own_symbol(user, 0), user);
  }
  V is_own(size_t block, size_t user) const {
    return hn::IfThenElseZero(hn::Gt(power(sent(block, user)), zero()), all(1));
  }
  Complex mean(size_t block, size_t user, size_t antenna) const {
    Complex sum = own(block, user)[antenna];
    for (size_t r = 1; r < repeats_; ++r) sum = sum + own(block, user, r)[antenna];
    return times(sum, all(1.f / repeats_));
  }

  void scale(Complex* vectors, size_t count, const std::vector<float>& factors) const {
    for (size_t i = 0; i < count; ++i, vectors += antennas_) {
      for (size_t a = 0; a < antennas_; ++a) vectors[a] = times(vectors[a], all(factors[a]));
    }
  }

  // Each user's bins, without its frequency offset.
  void take_own(const std::vector<float>& factors, const Whitener* whitener) {
    const size_t count = repeats_ * antennas_;
    for (size_t u = 0; u < users_; ++u) {
      Complex products = nothing();
      for (size_t b = 0; b < grid_.blocks; ++b) {
        Complex* values = own(b, u);
        std::copy_n(grid_.at(b, layout_.own_symbol(u, 0)), count, values);
        scale(values, repeats_, factors);
        if (whitener) transform(whitener->forward, antennas_, values, repeats_);
        Complex sum = nothing();
        V size = all(1e-30f);
        for (size_t i = 0; i < count; ++i) size = size + power(values[i]);
        for (size_t i = antennas_; i < count; ++i) {
          sum = sum + mul_conj(values[i], values[i - antennas_]);
        }
        products = add_times(products, sum, is_own(b, u) / size);
      }
      const float turn = std::arg(total(products));
      if (std::abs(turn) > ofdm::kLeastTurn) undo_leakage(u, turn);
      for (size_t r = 0; r < repeats_; ++r) {
        Complex back = phasor(all(-turn * (r - (repeats_ - 1) / 2.f)));
        for (size_t b = 0; b < grid_.blocks; ++b) {
          Complex factor = times(back, is_own(b, u));
          for (size_t a = 0; a < antennas_; ++a) own(b, u, r)[a] = mul(own(b, u, r)[a], factor);
        }
      }
    }
  }

  void undo_leakage(size_t user, float turn) {
    const size_t size = layout_.size, count = repeats_ * antennas_;
    for (size_t n = 0; n < size; n += kLanes) {
      const V times_within = hn::Iota(D(), n) - all((size - 1) / 2.f);
      ramp_[n / kLanes] = times(phasor(times_within * all(-turn / size)), all(1.f / size));
    }
    for (size_t first = 0; first < count; first += kLanes) {
      const Columns some(grid_.blocks, users_ * count, first, count);
      fft_.clear();
      gather(own(0, user), some, layout_.fft_bins.data(), fft_.values);
      fft_.backward();
      for (size_t n = 0; n < size; ++n) {
        fft_.values[n] = mul(fft_.values[n], spread(lane(ramp_[n / kLanes], n % kLanes)));
      }
      fft_.forward();
      scatter(fft_.values, layout_.fft_bins.data(), some, own(0, user));
    }
  }

  double scatter_of_repeats(size_t antenna) const {
    V sum = zero();
    for (size_t b = 0; b < grid_.blocks; ++b) {
      for (size_t u = 0; u < users_; ++u) {
        Complex middle = mean(b, u, antenna);
        for (size_t r = 0; r < repeats_; ++r) sum = sum + power(own(b, u, r)[antenna] - middle);
      }
    }
    return total(sum);
  }

  void smooth(bool keeps_rough) {
    for (size_t u = 0; u < users_; ++u) {
      for (size_t b = 0; b < grid_.blocks; ++b) {
        const V size = power(sent(b, u));
        const Mask is_sent = hn::Gt(size, zero());
        const V weight = hn::IfThenElseZero(is_sent, inverse(size));
        errors_[b * users_ + u] =
            hn::IfThenElse(is_sent, weight * all(1.f / repeats_), all(kUnknown));
        for (size_t a = 0; a < antennas_; ++a) {
          h[(b * users_ + u) * antennas_ + a] = mul_conj(mean(b, u, a), times(sent(b, u), weight));
        }
      }
      DelayProfile profile;
      smoother_.run(h, errors_, u, profile, ofdm::kTrainingSteps, keeps_rough);
    }
  }

  Covariance rest_covariance(Less less) {
    for (size_t b = 0; b < grid_.blocks; ++b) {
      for (size_t u = 0; u < users_; ++u) {
        for (size_t a = 0; a < antennas_; ++a) {
          Complex due = less == kMean      ? mean(b, u, a)
                        : less == kNothing ? nothing()
                                           : mul(h[(b * users_ + u) * antennas_ + a], sent(b, u));
          for (size_t r = 0; r < repeats_; ++r) {
            rest_[(r * users_ + u) * antennas_ + a] = own(b, u, r)[a] - due;
          }
        }
        for (size_t r = 0; r < repeats_ && less == kDirection; ++r) {
          remove_direction(h + (b * users_ + u) * antennas_, rest_ + (r * users_ + u) * antennas_);
        }
      }
      // Of two repeats, one differs from their mean just as the other does.
      sum_.add(rest_, rest_, users_ * (less == kMean && repeats_ == 2 ? 1 : repeats_));
    }
    return sum_.take(repeats_ * trained_);
  }

  void remove_direction(const Complex* direction, Complex* vector) const {
    Complex share = nothing();
    V size = all(1e-20f);
    for (size_t a = 0; a < antennas_; ++a) {
      add_conj_product(share, direction[a], vector[a]);
      add_power(size, direction[a]);
    }
    share = times(share, inverse(size));
    for (size_t a = 0; a < antennas_; ++a) subtract_product(vector[a], direction[a], share);
  }

  bool is_rough() const {
    double alike = 0, size = 0;
    for (size_t u = 0; u < users_; ++u) {
      Complex sum = nothing();
      V squares = zero();
      for (size_t b = 0; b < grid_.blocks; ++b) {
        const V adjacent = load(&layout_.has_next[b * kLanes]);
        const Complex* low = h + (b * users_ + u) * antennas_;
        const Complex* beyond = b + 1 < grid_.blocks ? low + users_ * antennas_ : low;
        for (size_t a = 0; a < antennas_; ++a) {
          Complex high = {next_lanes(low[a].re, beyond[a].re), next_lanes(low[a].im, beyond[a].im)};
          sum = add_times(sum, mul_conj(high, low[a]), adjacent);
          squares = hn::MulAdd(power(low[a]) + power(high), adjacent, squares);
        }
      }
      alike += std::abs(total(sum));
      size += total(squares);
    }
    return alike < 0.35 * size;
  }

  // Lanes 1 and up of `low`, and then lane 0 of `high`.
  static V next_lanes(V low, V high) {
    const auto next =
        hn::And(hn::Iota(hn::RebindToSigned<D>(), 1), hn::Set(hn::RebindToSigned<D>(), kLanes - 1));
    return hn::TableLookupLanes(hn::IfThenElse(hn::FirstN(D(), 1), high, low),
                                hn::IndicesFromVec(D(), next));
  }

  Grid& grid_;
  const Layout& layout_;
  Smoother& smoother_;
  const size_t users_, antennas_, repeats_;
  size_t trained_ = 0;
  Complex *const own_, *const rest_;
  V* const errors_;
  Fft fft_;
  Complex* const ramp_;
  CovarianceSum sum_;
};

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
