// SPDX-License-Identifier: GPL-3.0-or-later
// Raw samples: their levels and health, and their whitening among the antennas.

#if defined(LCGNET_OFDM_SAMPLES_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_SAMPLES_INL_H_
#undef LCGNET_OFDM_SAMPLES_INL_H_
#else
#define LCGNET_OFDM_SAMPLES_INL_H_
#endif

#include "ofdm/algebra-inl.h"
#include "ofdm/covariance.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

// (count, antennas) samples, with each antenna's scale and DC offset.
class Samples {
 public:
  Samples(const Single* values, size_t count, size_t antennas)
      : values(values),
        count(count),
        antennas(antennas),
        scales(antennas + kLanes),
        means(antennas + kLanes),
        zeros(antennas) {
    survey();
  }

  const float* row(size_t n) const { return reinterpret_cast<const float*>(values + n * antennas); }

  // The antennas from `first` on, in the lanes. Any lanes beyond them are zero.
  HWY_INLINE Complex across(size_t n, size_t first) const {
    Complex value;
    const float* from = row(n) + 2 * first;
    if (HWY_LIKELY(first + kLanes <= antennas)) {
      hn::LoadInterleaved2(D(), from, value.re, value.im);
      return value;
    }
    float last[2 * kLanes];
    if (from + 2 * kLanes > row(count)) {
      std::fill(std::copy(from, row(count), last), last + 2 * kLanes, 0.f);
      from = last;
    }
    hn::LoadInterleaved2(D(), from, value.re, value.im);
    const Mask present = hn::FirstN(D(), antennas - first);
    return {hn::IfThenElseZero(present, value.re), hn::IfThenElseZero(present, value.im)};
  }

  bool has_zero_run(size_t from) const {
    for (size_t a = 0; a < antennas; ++a) {
      if (zeros[a] < ofdm::kZeroRun || zeros[a] == count) continue;
      for (size_t n = from, run = 0; n < count; ++n) {
        run = values[n * antennas + a] == Single() ? run + 1 : 0;
        if (run == ofdm::kZeroRun) return true;
      }
    }
    return false;
  }

  const Single* const values;
  const size_t count, antennas;
  std::vector<float> scales;  // 1 over an antenna's peak, or 0 if it is dead
  std::vector<Single> means;  // after scaling
  std::vector<size_t> zeros;
  size_t live = 0;
  bool needs_mending = false;  // for NaN, infinities or what may be spikes

 private:
  struct Column {
    float low = INFINITY, high = -INFINITY;
    double sum = 0, size = 0, zeros = 0;
    void add(float least, float most, float more, float more_size, float more_zeros) {
      low = std::min(low, least), high = std::max(high, most);
      sum += more, size += more_size, zeros += more_zeros;
    }
  };

  // In kLanes rows, a lane of the v-th vector always has the same one of the 2 × antennas parts.
  void survey() {
    constexpr size_t kTile = 8, kAhead = kTile * kLanes;
    const size_t width = 2 * antennas, whole = count / kLanes * kLanes, length = width * kLanes;
    std::vector<float> found(5 * length);
    std::fill_n(&found[0], length, INFINITY);
    std::fill_n(&found[length], length, -INFINITY);
    for (size_t first = 0; first < whole; first += kTile * kLanes) {
      const size_t end = std::min(kTile * kLanes, whole - first) * width;
      const float* ahead = row(first + kAhead + kTile * kLanes <= count ? first + kAhead : first);
      for (size_t v = 0; v < length; v += kLanes) {
        float* to = &found[v];
        V low = load(to), high = load(to + length), sum = zero(), size = zero(), none = zero();
        for (size_t at = v; at < end; at += length) {
          const V x = load(row(first) + at);
          __builtin_prefetch(ahead + at);
          low = hn::Min(low, x), high = hn::Max(high, x), sum = sum + x, size = size + hn::Abs(x);
          none = none + hn::IfThenElseZero(hn::Eq(x, zero()), all(1));
        }
        store(low, to), store(high, to + length),
            store(load(to + 2 * length) + sum, to + 2 * length);
        store(load(to + 3 * length) + size, to + 3 * length),
            store(load(to + 4 * length) + none, to + 4 * length);
      }
    }
    std::vector<Column> columns(width);
    for (size_t i = 0; i < length; i += width) {
      for (size_t c = 0; c < width; ++c) {
        const float* at = &found[i + c];
        columns[c].add(at[0], at[length], at[2 * length], at[3 * length], at[4 * length]);
      }
    }
    for (size_t i = 0; i < (count - whole) * width; ++i) {
      const float x = row(whole)[i];
      columns[i % width].add(x, x, x, std::abs(x), x == 0);
    }
    bool is_peaked = count < 1024;
    for (size_t a = 0; a < antennas; ++a) {
      const Column &re = columns[2 * a], &im = columns[2 * a + 1];
      const float peak = std::max({re.high, im.high, -re.low, -im.low});
      zeros[a] = std::min(re.zeros, im.zeros);
      needs_mending |= !std::isfinite(re.size + im.size);
      if (!std::isfinite(re.size + im.size) || (re.low == re.high && im.low == im.high)) continue;
      ++live;
      scales[a] = 1 / std::max(peak, 1e-37f);
      means[a] = Single(Double(re.sum, im.sum) *
                        (double{scales[a]} / std::max<size_t>(count - zeros[a], 1)));
      is_peaked |= peak > 6 * (re.size + im.size) / count;
    }
    if (is_peaked && !needs_mending) needs_mending = has_spikes();
  }

  bool has_spikes() const {
    for (size_t first = 0; first < antennas; first += kLanes) {
      const V scale = load(&scales[first]);
      V large = zero();
      for (size_t n = 0; n < count; ++n) {
        const Mask is_large = hn::Gt(power(times(across(n, first), scale)), all(0.02f));
        large = large + hn::IfThenElseZero(is_large, all(1));
      }
      if (any(hn::And(hn::Le(large, all(ofdm::kMostSpikes)), hn::Gt(scale, zero())))) return true;
    }
    return false;
  }
};

// covariance.whitened, with an instant in each lane.
class WhiteSamples {
 public:
  static constexpr size_t kGroup = ofdm::kGroup;

  // With `keeps_silence`, a sample of exactly zero is not moved by the DC offset.
  WhiteSamples(const Samples& samples, bool keeps_silence, Scratch& scratch)
      : samples_(samples), keeps_silence_(keeps_silence) {
    const size_t step = std::max<size_t>(1, samples.count / ofdm::kCovarianceSamples) | 1;
    const size_t count = divide_up(samples.count, step), vectors = divide_up(count, kLanes);
    Complex* some = scratch.take<Complex>(vectors * kGroup);
    Complex* sums = scratch.take<Complex>(kGroup * kGroup);
    for (size_t group = 0; group < groups(); ++group) {
      const size_t n = size(group);
      for (size_t v = 0; v < vectors; ++v) {
        size_t at[kLanes];
        for (size_t l = 0; l < kLanes; ++l) at[l] = std::min(v * kLanes + l, count - 1) * step;
        level(at, 0, group, some + v * n);
      }
      for (size_t a = 0; a < n; ++a) {
        Complex& last = some[(vectors - 1) * n + a];
        last = times(last, first_lanes(count - (vectors - 1) * kLanes));
      }
      product<kConjugate | kLower>(rows(sums, n), columns(some, n), columns(some, n), n, n,
                                   vectors);
      Covariance covariance(n);
      for (size_t i = 0; i < n; ++i) {
        for (size_t j = 0; j <= i; ++j) covariance(i, j) = total(sums[i * n + j]) / float(count);
      }
      matrices_.push_back(make_whitener(covariance, count, ofdm::kSampleLoading).forward);
    }
  }

  size_t groups() const { return divide_up(samples_.antennas, kGroup); }
  size_t size(size_t group) const { return std::min(kGroup, samples_.antennas - group * kGroup); }

  // out[a × stride] becomes antenna a of the group, with instant at[l] + shift in lane l.
  HWY_NOINLINE void read(const size_t* at, size_t shift, size_t group, Complex* out,
                         size_t stride = 1) const {
    Complex x[kGroup];
    level(at, shift, group, x);
    const size_t n = size(group);
    const Single* matrix = matrices_[group].data();
    if (n == kGroup / 2) return whiten<kGroup / 2>(matrix, x, n, out, stride);
    whiten<0>(matrix, x, n, out, stride);
  }

 private:
  // A size that is known here unrolls, so that the rows' sums overlap.
  template <size_t kSize>
  HWY_INLINE static void whiten(const Single* matrix, const Complex* x, size_t size, Complex* out,
                                size_t stride) {
    const size_t n = kSize ? kSize : size;
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i += 2) {
      const size_t next = std::min(i + 1, n - 1);
      Complex upper = nothing(), lower = nothing();
#pragma GCC unroll 8
      for (size_t j = 0; j <= next; ++j) {
        if (j <= i) add_product(upper, spread(matrix[i * n + j]), x[j]);
        add_product(lower, spread(matrix[next * n + j]), x[j]);
      }
      out[i * stride] = upper;
      out[next * stride] = lower;
    }
  }

  HWY_INLINE void level(const size_t* at, size_t shift, size_t group, Complex* out) const {
    const size_t first = group * kGroup, n = size(group);
    const float* from[kLanes];
    for (size_t l = 0; l < kLanes; ++l) from[l] = samples_.row(at[l] + shift);
    if (2 * n % kLanes) load_lanes(from, 2 * first, 2 * n, parts(out));
    for (size_t i = 0; i < 2 * n && 2 * n % kLanes == 0; i += kLanes) {
      V square[kLanes];
#pragma GCC unroll 16
      for (size_t l = 0; l < kLanes; ++l) square[l] = load(from[l] + 2 * first + i);
      transpose(square);
#pragma GCC unroll 16
      for (size_t l = 0; l < kLanes; ++l) parts(out)[i + l] = square[l];
    }
    for (size_t a = 0; a < n; ++a) {
      const float scale = samples_.scales[first + a];
      Complex mean = spread(samples_.means[first + a]);
      if (keeps_silence_ && samples_.zeros[first + a]) {
        const Mask silent = hn::And(hn::Eq(out[a].re, zero()), hn::Eq(out[a].im, zero()));
        mean = {hn::IfThenZeroElse(silent, mean.re), hn::IfThenZeroElse(silent, mean.im)};
      }
      out[a] = {hn::MulSub(out[a].re, all(scale), mean.re),
                hn::MulSub(out[a].im, all(scale), mean.im)};
    }
  }

  const Samples& samples_;
  const bool keeps_silence_;
  std::vector<std::vector<Single>> matrices_;
};

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
