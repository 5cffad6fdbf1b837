// SPDX-License-Identifier: GPL-3.0-or-later
// Smoothing over frequency with a learned delay profile: lcgnet/ofdm/smoothing.py.
// The lanes hold antennas, except in the paths' system, whose rows lie along them.

#if defined(LCGNET_OFDM_SMOOTHER_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_SMOOTHER_INL_H_
#undef LCGNET_OFDM_SMOOTHER_INL_H_
#else
#define LCGNET_OFDM_SMOOTHER_INL_H_
#endif

#include "ofdm/fft-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

// What a smoother has learned of one user.
struct DelayProfile {
  std::vector<float> powers;
  float rough = 0;
  std::vector<float> shape;  // if given, only the profile's size is learned
};

constexpr float kUnknown = 1e30f;  // the variance of a bin that is to be interpolated

class Smoother {
 public:
  Smoother(const DelayGrid& grid, size_t blocks, size_t users, size_t antennas, Scratch& scratch)
      : grid_(grid),
        blocks_(blocks),
        users_(users),
        antennas_(antennas),
        groups_(divide_up(antennas, kLanes)),
        span_(grid.segments * grid.bins),
        vectors_(divide_up(grid.delays, kLanes)),
        width_(2 * vectors_ + groups_),
        seen_(scratch.take<Complex>(groups_ * (span_ + 1))),
        smooth_(scratch.take<Complex>(groups_ * (span_ + 1))),
        system_(scratch.take<Complex>(grid.delays * width_)),
        weighted_(scratch.take<Complex>(grid.bins)),
        parts_(scratch.take<Complex>(2 * grid.delays)),
        lags_(scratch.take<Complex>(grid.bins * vectors_)),
        noise_(span_ + 1),
        weights_(span_),
        roots_(vectors_ * kLanes),
        gram_(4 * vectors_ * kLanes),
        found_(grid.delays),
        determined_(vectors_ * kLanes) {
    clear_all(lags_, grid.bins * vectors_);
    for (size_t k = 0; k < grid.bins; ++k) {
      for (size_t d = 0; d < grid.delays; ++d) {
        set_lane(lags_[k * vectors_ + d / kLanes], d % kLanes, grid.lags[k * grid.delays + d]);
      }
    }
  }

  // Smooths a user's part of (blocks, users, antennas), whose errors are (blocks, users).
  void run(Complex* values, const V* errors, size_t user, DelayProfile& profile, size_t steps,
           bool keeps_rough) {
    std::fill(noise_.begin(), noise_.end(), kUnknown);
    for (size_t k = 0; k < blocks_ * kLanes; ++k) {
      noise_[grid_.places[k]] = lane(errors[k / kLanes * users_ + user], k % kLanes);
    }
    const float typical = set_weights(0);
    clear_all(seen_, groups_ * (span_ + 1));
    V sum = zero();
    for (size_t g = 0; g < groups_; ++g) {
      Complex* seen = seen_ + g * (span_ + 1);
      gather(values + user * antennas_, antennas(g), grid_.places.data(), seen);
      for (size_t s = 0, k = 0; s < grid_.segments; ++s) {
        for (const Single centre : grid_.centre) {
          seen[k] = mul_conj(seen[k], spread(centre));
          sum = hn::MulAdd(power(seen[k]), all(weights_[k]), sum);
          ++k;
        }
      }
    }
    const float level = total(sum) / antennas_ / (weight_ + 1e-20f);
    if (profile.powers.empty()) {
      for (const float share : profile.shape.empty() ? grid_.shape : profile.shape) {
        profile.powers.push_back(level * share);
      }
    }
    float rough = 0;
    for (size_t step = 0; step <= steps; ++step) {
      rough = profile.rough = std::max(profile.rough, ofdm::kLeastRough * level - typical);
      fit(profile);
    }
    for (size_t g = 0; g < groups_; ++g) {
      const Complex* seen = seen_ + g * (span_ + 1);
      Complex* smooth = smooth_ + g * (span_ + 1);
      for (size_t s = 0, k = 0; s < grid_.segments; ++s) {
        for (const Single centre : grid_.centre) {
          const V kept = all(rough * weights_[k] * keeps_rough);
          smooth[k] = mul(add_times(smooth[k], seen[k] - smooth[k], kept), spread(centre));
          ++k;
        }
      }
      smooth[span_] = nothing();
      scatter(smooth, grid_.places.data(), antennas(g), values + user * antennas_);
    }
  }

 private:
  Columns antennas(size_t group) const {
    return Columns(blocks_, users_ * antennas_, group * kLanes, antennas_);
  }

  // Returns the variances' harmonic mean.
  float set_weights(float rough) {
    weight_ = known_ = 0;
    for (size_t k = 0; k < span_; ++k) {
      weights_[k] = noise_[k] < kUnknown ? 1 / (noise_[k] + rough) : 0;
      weight_ += weights_[k];
      known_ += noise_[k] < kUnknown;
    }
    return known_ / (weight_ + 1e-20f);
  }

  void fit(DelayProfile& profile) {
    const size_t delays = grid_.delays;
    const float typical = set_weights(profile.rough),
                least = profile.shape.empty() ? 1e-3f / (weight_ + 1e-20f) : 0;
    for (size_t d = 0; d < delays; ++d) roots_[d] = std::sqrt(std::max(profile.powers[d], least));
    std::fill(found_.begin(), found_.end(), 0.f);
    std::fill(determined_.begin(), determined_.end(), 0.f);
    V misfit = zero();
    for (size_t s = 0; s < grid_.segments; ++s) {
      const float* weights = &weights_[s * grid_.bins];
      build_system(weights);
      for (size_t g = 0; g < groups_; ++g) {
        analyse(seen_ + g * (span_ + 1) + s * grid_.bins, weights, g);
      }
      eliminate();
      for (size_t g = 0; g < groups_; ++g) {
        const size_t first = g * (span_ + 1) + s * grid_.bins;
        synthesise(g, smooth_ + first);
        for (size_t k = 0; k < grid_.bins; ++k) {
          misfit =
              hn::MulAdd(power(seen_[first + k] - smooth_[first + k]), all(weights[k]), misfit);
        }
      }
    }
    float free = known_, size = 0, shares = 0;
    for (size_t d = 0; d < delays; ++d) {
      const float share = std::max(determined_[d], 1e-4f * grid_.segments);
      free -= determined_[d], shares += share;
      profile.powers[d] = found_[d] / antennas_ / share;
      if (!profile.shape.empty()) size += found_[d] / antennas_ / profile.shape[d];
    }
    for (size_t d = 0; d < profile.shape.size(); ++d) {
      profile.powers[d] = profile.shape[d] * size / shares;
    }
    const float excess = total(misfit) / antennas_ / free - 1 - 1 / std::sqrt(free * antennas_);
    profile.rough = free > 2 ? std::max(profile.rough + typical * excess, 0.f) : 0;
  }

  // A row has the weighted Gram matrix plus I, the right-hand sides, and a row of I.
  void build_system(const float* weights) {
    const size_t room = vectors_ * kLanes;
    float *re = &gram_[room], *im = &gram_[3 * room];
    for (size_t v = 0; v < vectors_; ++v) {
      Complex sum = nothing();
      for (size_t k = 0; k < grid_.bins; ++k) {
        sum = add_times(sum, lags_[k * vectors_ + v], all(weights[k]));
      }
      hn::StoreU(sum.re, D(), re + v * kLanes);
      hn::StoreU(sum.im, D(), im + v * kLanes);
    }
    for (size_t i = 0; i < grid_.delays; ++i) {
      Complex* row = system_ + i * width_;
      for (size_t v = i / kLanes; v < vectors_; ++v) {
        Complex lag = {load(re + v * kLanes - i), load(im + v * kLanes - i)};
        row[v] = times(lag, load(&roots_[v * kLanes]) * all(roots_[i]));
      }
      clear_all(row + vectors_ + groups_, vectors_);
      const V one = first_lanes(i % kLanes + 1) - first_lanes(i % kLanes);
      row[i / kLanes].re = row[i / kLanes].re + one;
      row[vectors_ + groups_ + i / kLanes].re = one;
    }
  }

  // out[i] = Σ matrix(i, k)·in[k], for a real matrix.
  static HWY_NOINLINE void transform(View<const float> matrix, size_t count, size_t depth,
                                     const Complex* in, Complex* out) {
    constexpr size_t kRows = 5;
    for (size_t first = 0; first < count; first += kRows) {
      size_t index[kRows];
      Complex sums[kRows];
#pragma GCC unroll 5
      for (size_t i = 0; i < kRows; ++i) {
        index[i] = std::min(first + i, count - 1), sums[i] = nothing();
      }
      for (size_t k = 0; k < depth; ++k) {
#pragma GCC unroll 5
        for (size_t i = 0; i < kRows; ++i) {
          sums[i] = add_times(sums[i], in[k], all(matrix(index[i], k)));
        }
      }
#pragma GCC unroll 5
      for (size_t i = 0; i < kRows; ++i) out[index[i]] = sums[i];
    }
  }

  // Delays on either side of the middle share a cosine and a sine, which halves the work.
  void analyse(const Complex* seen, const float* weights, size_t group) {
    const size_t middle = grid_.delays / 2;
    for (size_t k = 0; k < grid_.bins; ++k) weighted_[k] = times(seen[k], all(weights[k]));
    transform(rows(grid_.waves.data(), grid_.bins), grid_.delays, grid_.bins, weighted_, parts_);
    Complex* side = system_ + vectors_ + group;
    side[middle * width_] = times(parts_[0], all(roots_[middle]));
    for (size_t d = 1; d <= middle; ++d) {
      Complex even = parts_[2 * d - 1], odd = {hn::Neg(parts_[2 * d].im), parts_[2 * d].re};
      side[(middle + d) * width_] = times(even + odd, all(roots_[middle + d]));
      side[(middle - d) * width_] = times(even - odd, all(roots_[middle - d]));
    }
  }

  void synthesise(size_t group, Complex* smooth) {
    const size_t delays = grid_.delays, middle = delays / 2;
    Complex* paths = parts_ + delays;
    for (size_t d = 0; d < delays; ++d) {
      const Complex* factor = system_ + vectors_ + groups_ + d / kLanes;
      Complex sum = nothing();
      for (size_t i = d; i < delays; ++i) {
        Complex side = system_[i * width_ + vectors_ + group];
        sum = sum + mul_conj(side, spread(lane(factor[i * width_], d % kLanes)));
      }
      paths[d] = times(sum, all(roots_[d]));
      found_[d] += total(power(paths[d]));
    }
    parts_[0] = paths[middle];
    for (size_t d = 1; d <= middle; ++d) {
      Complex odd = paths[middle + d] - paths[middle - d];
      parts_[2 * d - 1] = paths[middle + d] + paths[middle - d];
      parts_[2 * d] = {odd.im, hn::Neg(odd.re)};
    }
    transform(columns(grid_.waves.data(), grid_.bins), grid_.bins, delays, parts_, smooth);
  }

  // N vectors of row i, from `first` on, lose their share of the rows above.
  template <size_t N>
  HWY_INLINE void reduce(size_t i, size_t first) {
    Complex sums[N];
#pragma GCC unroll 4
    for (size_t n = 0; n < N; ++n) sums[n] = system_[i * width_ + first + n];
    for (const Complex* row = system_; row < system_ + i * width_; row += width_) {
      Complex share = spread(lane(row[i / kLanes], i % kLanes));
#pragma GCC unroll 4
      for (size_t n = 0; n < N; ++n) subtract_conj_product(sums[n], share, row[first + n]);
    }
#pragma GCC unroll 4
    for (size_t n = 0; n < N; ++n) system_[i * width_ + first + n] = sums[n];
  }

  // With L Lᴴ the matrix, the rows become Lᴴ, L⁻¹ times the right-hand sides, and L⁻¹.
  HWY_NOINLINE void eliminate() {
    for (size_t i = 0; i < grid_.delays; ++i) {
      const size_t first = i / kLanes, end = first + vectors_ + groups_ + 1;
      size_t v = first;
      for (; end - v > 6 || end - v == 4; v += 4) reduce<4>(i, v);
      for (; end - v >= 3; v += 3) reduce<3>(i, v);
      if (v < end) reduce<2>(i, v);
      Complex* row = system_ + i * width_;
      const V scale = all(1 / std::sqrt(std::max(lane(row[first].re, i % kLanes), 1.f)));
      for (v = first; v < end; ++v) row[v] = times(row[v], scale);
    }
    for (size_t v = 0; v < vectors_; ++v) {
      V sum = zero();
      for (size_t i = v * kLanes; i < grid_.delays; ++i) {
        sum = sum + power(system_[i * width_ + vectors_ + groups_ + v]);
      }
      float* determined = &determined_[v * kLanes];
      hn::StoreU(load(determined) + (all(1) - sum), D(), determined);
    }
  }

  const DelayGrid& grid_;
  const size_t blocks_, users_, antennas_, groups_, span_, vectors_, width_;
  Complex *const seen_, *const smooth_, *const system_, *const weighted_, *const parts_,
                                                                              *const lags_;
  std::vector<float> noise_, weights_, roots_, gram_, found_, determined_;
  float weight_ = 0, known_ = 0;
};

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
