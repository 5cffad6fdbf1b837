// SPDX-License-Identifier: GPL-3.0-or-later
// One axis of a square QAM or real PAM constellation: its levels, their weights and their bits.

#if defined(LCGNET_AXIS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_AXIS_INL_H_
#undef LCGNET_AXIS_INL_H_
#else
#define LCGNET_AXIS_INL_H_
#endif

#include "detect/job.h"
#include "simd/exp_log-inl.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// The levels, at unit energy.
struct Axis {
  explicit Axis(const Alphabet& alphabet, size_t part = 0)
      : levels(part && alphabet.real ? 1 : alphabet.levels),
        step(alphabet.step),
        per_step(alphabet.levels ? 1 / alphabet.step : 0),
        middle(0.5f * levels) {}

  V index(V value) const {
    return clamp(hn::Floor(hn::MulAdd(value, all(per_step), all(middle))), zero(),
                 all(2 * middle - 1));
  }
  V level(V index) const { return (index + all(0.5f - middle)) * all(step); }
  V nearest(V value) const { return level(index(value)); }

  // Each level's log weight, beside that of level number `anchor`, given `value` in Gaussian noise.
  template <size_t kLevels = 0>
  HWY_INLINE void metrics(V value, V precision, V anchor, V* HWY_RESTRICT out) const {
    const V twice_error = (value - level(anchor)) * all(2 * per_step);
    const V factor = precision * all(step * step);
    V offset = hn::Neg(anchor);
    for (size_t k = 0; k < (kLevels ? kLevels : levels); ++k, offset += all(1)) {
      // Exactly zero at the anchor, however large the precision.
      out[k] = offset * factor * (twice_error - offset);
    }
  }

  size_t levels;
  float step, per_step, middle;
};

// An axis, and the bits of a symbol that depend on it.
class LabelledAxis : public Axis {
 public:
  // `table` has room for bits·levels entries.
  LabelledAxis(const Alphabet& alphabet, size_t part, uint16_t* table)
      : Axis(alphabet, part), table_(table) {
    const size_t stride = alphabet.bits * (part || alphabet.real ? 1 : levels);
    for (size_t bit = 0; alphabet.separable && bit < alphabet.bits; ++bit) {
      size_t ones = 0;
      for (size_t k = 0; k < levels; ++k) ones += alphabet.labels[k * stride + bit] != 0;
      if (2 * ones != levels) continue;
      uint16_t *with_one = table, *with_zero = table + ones;
      for (size_t k = 0; k < levels; ++k) {
        *(alphabet.labels[k * stride + bit] ? with_one : with_zero)++ = k;
      }
      places_[bits_++] = bit;
      table += levels;
    }
  }

  // Each level's weight, of which the largest is one. `prior` is the symbol's, or null.
  template <size_t kLevels = 0>
  HWY_INLINE void weigh(V value, V precision, const V* prior, V* HWY_RESTRICT weights) const {
    const size_t count = kLevels ? kLevels : levels;
    metrics<kLevels>(value, precision, index(value), weights);
    V most = zero();
    if (prior) {
      for (size_t b = 0; b < bits_; ++b) {
        for (size_t k = 0; k < count / 2; ++k) weights[table_[b * count + k]] += prior[places_[b]];
      }
      most = weights[0];
      for (size_t k = 1; k < count; ++k) most = hn::Max(most, weights[k]);
    }
    for (size_t k = 0; k < count; ++k) weights[k] = quick_exp(hn::Min(weights[k] - most, zero()));
  }

  // Writes this axis's share of a symbol's LLRs, less their prior if there is one.
  template <size_t kLevels = 0>
  HWY_INLINE void llrs(const V* weights, const V* prior, V* HWY_RESTRICT out) const {
    const size_t half = (kLevels ? kLevels : levels) / 2;
    const uint16_t* table = table_;
    for (size_t b = 0; b < bits_; ++b, table += 2 * half) {
      V ones = weights[table[0]], zeros = weights[table[half]];
      for (size_t k = 1; k < half; ++k) {
        ones += weights[table[k]];
        zeros += weights[table[half + k]];
      }
      const V llr = quick_log(ones / zeros);
      out[places_[b]] = limited(prior ? llr - prior[places_[b]] : llr);
    }
  }

  // The two steps above, for `count` symbols whose LLRs lie `stride` apart.
  HWY_NOINLINE void gaussian_llrs(const V* values, const V* precisions, const V* prior,
                                  size_t count, size_t stride, V* work, V* out) const {
    if (levels == 2) {
      const V slope = all(table_[0] ? 2 * step : -2 * step);
      for (size_t i = 0; i < count; ++i) {
        out[i * stride + places_[0]] = limited(values[2 * i] * precisions[i] * slope);
      }
    } else if (levels == 4) {
      each_symbol<4>(values, precisions, prior, count, stride, work, out);
    } else if (levels == 8) {
      each_symbol<8>(values, precisions, prior, count, stride, work, out);
    } else if (levels > 8) {
      each_symbol<0>(values, precisions, prior, count, stride, work, out);
    }
  }

  static V limited(V llr) { return clamp(llr, all(-detect::kLlrLimit), all(detect::kLlrLimit)); }

 private:
  // Two short loops let the processor overlap several symbols.
  template <size_t kLevels>
  HWY_INLINE void each_symbol(const V* values, const V* precisions, const V* prior, size_t count,
                              size_t stride, V* work, V* out) const {
    for (size_t i = 0; i < count; ++i) {
      weigh<kLevels>(values[2 * i], precisions[i], prior ? prior + i * stride : nullptr,
                     work + i * levels);
    }
    for (size_t i = 0; i < count; ++i) {
      llrs<kLevels>(work + i * levels, prior ? prior + i * stride : nullptr, out + i * stride);
    }
  }

  const uint16_t* table_;  // For each of its bits: the levels where that is one, then the others.
  size_t bits_ = 0;
  uint8_t places_[kMostBits] = {};
};

// The two axes of each user's constellation. A real one's second has one level, zero.
class UserAxes {
 public:
  UserAxes(const Job& job, Scratch& scratch)
      : axes_(scratch.take<LabelledAxis>(2 * job.runs.size())),
        runs_(scratch.take<size_t>(job.users)) {
    for (const Job::Run& run : job.runs) most_levels_ = HWY_MAX(most_levels_, run.alphabet.levels);
    const size_t room = kMostBits * most_levels_;
    uint16_t* tables = scratch.take<uint16_t>(2 * job.runs.size() * room);
    for (size_t k = 0; k < 2 * job.runs.size(); ++k) {
      const Job::Run& run = job.runs[k / 2];
      new (axes_ + k) LabelledAxis(run.alphabet, k % 2, tables + k * room);
      for (size_t i = run.first; i < run.end; ++i) runs_[i] = k / 2;
    }
  }

  const LabelledAxis* operator[](size_t user) const { return axes_ + 2 * runs_[user]; }
  size_t most_levels() const { return most_levels_; }

 private:
  LabelledAxis* const axes_;
  size_t* const runs_;
  size_t most_levels_ = 1;
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
