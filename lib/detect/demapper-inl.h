// SPDX-License-Identifier: GPL-3.0-or-later
// From each lane's equalised symbols to the job's outputs: demapper.py for a grid constellation.

#if defined(LCGNET_DEMAPPER_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_DEMAPPER_INL_H_
#undef LCGNET_DEMAPPER_INL_H_
#else
#define LCGNET_DEMAPPER_INL_H_
#endif

#include <cstring>

#include "hwy/contrib/math/math-inl.h"
#include "detect/system-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// Which of the job's vectors each lane holds.
struct Places {
  static constexpr size_t kNone = ~size_t{0};
  size_t vector[kLanes];
};

// One axis of the constellation, at unit energy.
struct Axis {
  explicit Axis(const Alphabet& alphabet)
      : step(all(alphabet.step)),
        per_step(all(alphabet.levels ? 1 / alphabet.step : 0)),
        middle(all(0.5f * alphabet.levels)),
        last(all(alphabet.levels - 1.0f)) {}

  V index(V value) const {
    return clamp(hn::Floor(hn::MulAdd(value, per_step, middle)), zero(), last);
  }
  V level(V index) const { return (index + all(0.5f) - middle) * step; }
  V nearest(V value) const { return level(index(value)); }

  const V step, per_step, middle, last;
};

class Demapper {
 public:
  Demapper(const Job& job, Scratch& scratch)
      : job_(job),
        alphabet_(job.alphabet),
        axis_(job.alphabet),
        columns_(alphabet_.real ? 1 : alphabet_.levels),
        indices_(scratch.take<int32_t>(job.users * kLanes)),
        llrs_(scratch.take<V>(job.llrs ? job.users * alphabet_.bits : 0)),
        weights_(scratch.take<V>(job.llrs ? alphabet_.levels : 0)) {
    for (size_t bit = 0; job.llrs && bit < alphabet_.bits; ++bit) {
      for (size_t level = 1; level < alphabet_.levels; ++level) {
        on_real_axis_[bit] |= label_bit(0, level, bit) != label_bit(0, 0, bit);
      }
    }
  }

  HWY_NOINLINE void write(const Equalised& result, V channel_deferred, const Places& places) {
    const size_t n = job_.users;
    write_status(result, channel_deferred, places);
    write_rows(parts(result.estimates), 2 * n, job_.estimates, places, alphabet_.scale);
    write_rows(parts(result.observation), 2 * n, job_.observation, places);
    write_rows(result.variance, n, job_.variance, places);
    if (job_.symbols || job_.bits) decide(result.observation);
    if (job_.symbols) look_up<8>(alphabet_.points, job_.symbols, places);
    if (job_.bits) write_bits<kMostBits>(places);
    if (job_.llrs) {
      for (size_t i = 0; i < n; ++i) {
        const V precision = all(1) / hn::Max(result.variance[i], all(detect::kLeastVariance));
        V* llrs = llrs_ + i * alphabet_.bits;
        axis_llrs(0, result.observation[i].re, precision, llrs);
        if (!alphabet_.real) axis_llrs(1, result.observation[i].im, precision, llrs);
      }
      write_rows(llrs_, n * alphabet_.bits, job_.llrs, places);
    }
  }

 private:
  void write_status(const Equalised& result, V channel_deferred, const Places& places) const {
    V re = zero(), im = zero();
    for (size_t i = 0; i < job_.users; ++i) {
      add_power(re, result.observation[i].re);
      add_power(im, result.observation[i].im);
    }
    Mask deferred = hn::Or(exceeds(re + im, all(1e24f)), exceeds(channel_deferred, zero()));
    deferred = hn::Or(deferred, result.deferred);
    const V settled = hn::IfThenElse(result.escalated, all(kEscalated), all(job_.only_escalated));
    HWY_ALIGN float status[kLanes];
    hn::Store(hn::IfThenElse(deferred, all(kDeferred), settled), D(), status);
    for (size_t l = 0; l < kLanes; ++l) {
      if (places.vector[l] != Places::kNone) job_.status[places.vector[l]] = status[l];
    }
  }

  static void write_rows(const V* values, size_t count, float* out, const Places& places,
                         float factor = 1) {
    if (!out) return;
    float* rows[kLanes];
    for (size_t l = 0; l < kLanes; ++l) {
      rows[l] = places.vector[l] == Places::kNone ? nullptr : out + places.vector[l] * count;
    }
    store_lanes(values, count, rows, factor);
  }

  void decide(const Complex* observation) {
    const hn::RebindToSigned<D> di;
    for (size_t i = 0; i < job_.users; ++i) {
      V index = axis_.index(observation[i].re);
      if (!alphabet_.real) index = hn::MulAdd(index, all(columns_), axis_.index(observation[i].im));
      index = hn::IfThenElseZero(hn::Ge(index, zero()), index);  // NaN must not index a table.
      hn::Store(hn::ConvertTo(di, index), di, indices_ + i * kLanes);
    }
  }

  // Copies each decided symbol's entry of `table` to `out`.
  template <size_t kBytes>
  HWY_INLINE void look_up(const void* table, void* out, const Places& places) const {
    const size_t n = job_.users;
    const uint8_t* HWY_RESTRICT entries = static_cast<const uint8_t*>(table);
    for (size_t l = 0; l < kLanes; ++l) {
      if (places.vector[l] == Places::kNone) continue;
      uint8_t* HWY_RESTRICT row = static_cast<uint8_t*>(out) + places.vector[l] * n * kBytes;
      const int32_t* HWY_RESTRICT index = indices_ + l;
#pragma GCC unroll 4
      for (size_t i = 0; i < n; ++i) {
        std::memcpy(row + i * kBytes, entries + index[i * kLanes] * kBytes, kBytes);
      }
    }
  }

  template <size_t kBits>
  HWY_INLINE void write_bits(const Places& places) const {
    if (alphabet_.bits == kBits) return look_up<kBits>(alphabet_.labels, job_.bits, places);
    if constexpr (kBits > 1) write_bits<kBits - 1>(places);
  }

  bool label_bit(int axis, size_t level, size_t bit) const {
    return alphabet_.labels[(axis == 0 ? level * columns_ : level) * alphabet_.bits + bit];
  }

  void axis_llrs(int axis, V value, V precision, V* llrs) {
    const V index = axis_.index(value), error = value - axis_.level(index);
    for (size_t k = 0; k < alphabet_.levels; ++k) {
      // Exactly zero at the nearest level, however large the precision.
      const V offset = (all(k) - index) * axis_.step;
      const V metric = offset * (error + error - offset) * precision;
      weights_[k] = hn::Exp(D(), clamp(metric, all(-detect::kLlrLimit - 15), zero()));
    }
    for (size_t bit = 0; bit < alphabet_.bits; ++bit) {
      if (on_real_axis_[bit] != (axis == 0)) continue;
      V ones = zero(), zeros = zero();
      for (size_t k = 0; k < alphabet_.levels; ++k) {
        if (label_bit(axis, k, bit)) {
          ones += weights_[k];
        } else {
          zeros += weights_[k];
        }
      }
      llrs[bit] =
          clamp(hn::Log(D(), ones / zeros), all(-detect::kLlrLimit), all(detect::kLlrLimit));
    }
  }

  const Job& job_;
  const Alphabet& alphabet_;
  const Axis axis_;
  const size_t columns_;
  int32_t* const indices_;  // [user][lane], into the alphabet's tables.
  V* const llrs_;
  V* const weights_;
  bool on_real_axis_[kMostBits] = {};
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
