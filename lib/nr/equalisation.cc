// SPDX-License-Identifier: GPL-3.0-or-later
// LMMSE from a grid straight to each user's LLRs. See lcgnet/nr/equalisation.py.
//
// The lanes hold neighbouring subcarriers, which is how the grid lies in memory. The solver is the
// detector's.

// clang-format off
#include "simd/targets.h"
#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "nr/equalisation.cc"
#include "hwy/foreach_target.h"
#include "hwy/highway.h"
// clang-format on

#include <cstring>

#include "detect/exact_filter-inl.h"
#include "nr/equalisation.h"
#include "nr/qam-inl.h"
#include "nr/values-inl.h"
#include "simd/denormals.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

class Equaliser {
 public:
  explicit Equaliser(const nr::Equalisation& job)
      : job_(job),
        link_(job.link),
        memory_(scratch_),
        system_(link_, memory_),
        exact_(link_, system_, memory_, scratch_, kLmmse, true),
        h_(scratch_.take<Complex>(link_.antennas * link_.users)),
        solver_(scratch_.take<Complex>(link_.users * link_.users)),
        y_(scratch_.take<Complex>(link_.antennas)),
        matched_(scratch_.take<Complex>(link_.users)),
        symbols_(scratch_.take<Complex>(link_.users)),
        precisions_(scratch_.take<V>(link_.users)),
        llrs_(scratch_.take<V>(link_.vector_bits)),
        by_lane_(scratch_.take<float>(kLanes * link_.vector_bits)) {}

  bool run() {
    for (size_t column = 0; column < job_.columns; column += kLanes) {
      const size_t lanes = std::min(kLanes, job_.columns - column);
      for (size_t at = column; at < job_.symbols * job_.columns; at += job_.columns) {
        const int32_t* tiles = job_.tiles + at;
        bool wanted = false, stale = false;
        for (size_t l = 0; l < lanes; ++l) {
          wanted |= tiles[l] >= 0;
          stale |= tiles[l] >= 0 && (!prepared_ || size_t(tiles[l]) != tiles_[l]);
        }
        if (stale && !prepare(tiles, lanes)) return false;
        if (!wanted) continue;
        detect(job_.grid + at / job_.columns * job_.pitch + job_.first + column, lanes);
        store(job_.elements + at, lanes);
      }
    }
    return true;
  }

 private:
  static constexpr Filter kLmmse{1, false};

  // out[i] = Σ conj(matrix[row][i])·x[row], for the layers i from `first` on.
  template <size_t R = 4>
  HWY_NOINLINE void correlate(const Complex* matrix, size_t rows, const Complex* x, size_t stride,
                              size_t first, Complex* out) const {
    const size_t layers = link_.users;
    for (; first + R <= layers; first += R) {
      V re[R], im[R];
#pragma GCC unroll 4
      for (size_t r = 0; r < R; ++r) re[r] = im[r] = zero();
      const Complex* entries = matrix + first;
      for (size_t row = 0; row < rows; ++row, entries += layers) {
        const V x_re = x[row * stride].re, x_im = x[row * stride].im;
#pragma GCC unroll 4
        for (size_t r = 0; r < R; ++r) {
          re[r] = hn::MulAdd(entries[r].im, x_im, hn::MulAdd(entries[r].re, x_re, re[r]));
          im[r] = hn::NegMulAdd(entries[r].im, x_re, hn::MulAdd(entries[r].re, x_im, im[r]));
        }
      }
#pragma GCC unroll 4
      for (size_t r = 0; r < R; ++r) out[first + r].re = re[r], out[first + r].im = im[r];
    }
    if constexpr (R > 1) {
      if (first < layers) correlate<R - 1>(matrix, rows, x, stride, first, out);
    }
  }

  // Factors each lane's channel. False if single precision cannot.
  bool prepare(const int32_t* tiles, size_t lanes) {
    const size_t layers = link_.users, size = 2 * link_.antennas * layers;
    const int32_t spare = *std::max_element(tiles, tiles + lanes);
    const float* h[kLanes];
    for (size_t l = 0; l < kLanes; ++l) {
      tiles_[l] = l < lanes && tiles[l] >= 0 ? tiles[l] : spare;
      h[l] = link_.h + tiles_[l] * size;
    }
    load_lanes(h, 0, size, parts(h_));
    for (size_t j = 0; j < layers; ++j) {
      correlate(h_, link_.antennas, h_ + j, layers, j, matched_);
      system_.powers[j] = matched_[j].re;
      for (size_t i = j + 1; i < layers; ++i) system_.matrix[triangle(i) + j] = matched_[i];
    }
    system_.normalise(tiles_);
    const V load = ExactFilter::load(system_, kLmmse);
    system_.equilibrate(load);
    exact_.factor(load);
    for (size_t i = 0; i < layers; ++i) {
      precisions_[i] = all(1) / hn::Max(exact_.variance()[i], all(detect::kLeastVariance));
      for (size_t j = 0; j < layers; ++j) set_real(matched_[j], all(i == j));
      exact_.solve(matched_, symbols_);
      for (size_t j = 0; j < layers; ++j) {
        solver_[j * layers + i] = times(symbols_[j], exact_.per_gain()[i]);
      }
    }
    prepared_ = true;
    return !any(exceeds(system_.deferred, zero()));
  }

  void detect(const nr::Value* values, size_t lanes) {
    const size_t antennas = link_.antennas, pitch = job_.pitch, plane = job_.symbols * pitch;
    for (size_t a = 0; a < antennas; ++a, values += plane) {
      // A slot has too many rows for the processor to follow by itself.
      for (size_t i = 0; i < kLanes; i += 8) {
        __builtin_prefetch(values + pitch + i);
        __builtin_prefetch(values + kLanes + i + 7, 0, 2);
      }
      __builtin_prefetch(values + pitch + kLanes - 1);
      Complex value = load_values(values, lanes);
      y_[a].re = value.re, y_[a].im = value.im;
    }
    correlate(h_, antennas, y_, 1, 0, matched_);
    correlate(solver_, link_.users, matched_, 1, 0, symbols_);
    V* llrs = llrs_;
    for (size_t i = 0; i < link_.users; llrs += job_.bits[i++]) {
      qam_llrs(job_.bits[i], parts(symbols_ + i), precisions_[i], llrs);
    }
  }

  void store(const int32_t* elements, size_t lanes) {
    const size_t bits = link_.vector_bits;
    float* rows[kLanes];
    for (size_t l = 0; l < kLanes; ++l) rows[l] = by_lane_ + l * bits;
    store_lanes(llrs_, bits, rows);
    const float* from = by_lane_;
    for (const auto [out, width] : job_.blocks) {
      size_t done = 0;
      for (; done + 4 <= width; done += 4) copy<4>(from + done, elements, lanes, out + done, width);
      if (done < width) copy<2>(from + done, elements, lanes, out + done, width);
      from += width;
    }
  }

  // Copies of a fixed size need no call.
  template <size_t kCount>
  HWY_INLINE void copy(const float* from, const int32_t* elements, size_t lanes, float* out,
                       size_t width) const {
    for (size_t l = 0, bits = link_.vector_bits; l < lanes; ++l, from += bits) {
      if (elements[l] >= 0) std::memcpy(out + elements[l] * width, from, kCount * sizeof(float));
    }
  }

  const nr::Equalisation& job_;
  const Job& link_;
  Scratch scratch_;
  ChannelMemory memory_;
  System system_;
  ExactFilter exact_;
  Complex *const h_, *const solver_, *const y_, *const matched_, *const symbols_;
  V *const precisions_, *const llrs_;
  float* const by_lane_;
  size_t tiles_[kLanes] = {};  // whose channels the lanes hold
  bool prepared_ = false;
};

bool equalise_grid(const nr::Equalisation& job) { return Equaliser(job).run(); }

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {

HWY_EXPORT(equalise_grid);

bool nr::equalise(const Equalisation& job) {
  const FlushDenormals flush;
  return LCGNET_DISPATCH(equalise_grid)(job);
}

}  // namespace lcgnet
#endif
