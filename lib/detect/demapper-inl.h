// SPDX-License-Identifier: GPL-3.0-or-later
// From each lane's equalised symbols to the job's outputs: demapper.py for grid constellations.

#if defined(LCGNET_DEMAPPER_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_DEMAPPER_INL_H_
#undef LCGNET_DEMAPPER_INL_H_
#else
#define LCGNET_DEMAPPER_INL_H_
#endif

#include <cstring>

#include "detect/axis-inl.h"
#include "detect/system-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// Which of the job's vectors each lane holds.
struct Places {
  static constexpr size_t kNone = ~size_t{0};
  size_t vector[kLanes];
};

class Demapper {
 public:
  Demapper(const Job& job, Scratch& scratch)
      : job_(job),
        axes_(job, scratch),
        indices_(scratch.take<int32_t>(job.users * kLanes)),
        llrs_(scratch.take<V>(job.vector_bits)),
        given_prior_(scratch.take<V>(job.prior ? job.vector_bits : 0)),
        prior_(job.prior ? scratch.take<V>(job.vector_bits) : nullptr),
        precisions_(scratch.take<V>(job.users)),
        work_(scratch.take<V>(HWY_MAX(job.users, 2) * axes_.most_levels())),
        by_label_(scratch.take<int32_t>(job.prior ? job.runs.size() << kMostBits : 0)) {
    for (size_t r = 0; job.prior && r < job.runs.size(); ++r) {
      const Alphabet& alphabet = job.runs[r].alphabet;
      for (size_t index = 0; index < size_t{1} << alphabet.bits; ++index) {
        size_t label = 0;
        for (size_t b = 0; b < alphabet.bits; ++b) {
          label = 2 * label + (alphabet.labels[index * alphabet.bits + b] != 0);
        }
        by_label_[(r << kMostBits) + label] = index;
      }
    }
  }

  // The prior of these vectors, or null if the job has none. `write` then takes it in.
  const V* load_prior(const Places& places) {
    if (!prior_) return nullptr;
    const float* rows[kLanes];
    for (size_t l = 0; l < kLanes; ++l) {
      rows[l] = job_.prior +
                (places.vector[l] == Places::kNone ? 0 : places.vector[l]) * job_.vector_bits;
    }
    load_lanes(rows, 0, job_.vector_bits, given_prior_);
    bad_prior_ = no_lanes();
    for (size_t b = 0; b < job_.vector_bits; ++b) {
      bad_prior_ = hn::Or(bad_prior_, hn::IsNaN(given_prior_[b]));
      prior_[b] = clamp(given_prior_[b], all(-detect::kPriorLimit), all(detect::kPriorLimit));
    }
    return prior_;
  }

  HWY_NOINLINE void write(const Equalised& result, V channel_deferred, const Places& places) {
    const size_t n = job_.users;
    write_status(result, channel_deferred, places);
    if (hn::AllTrue(D(), result.escalated)) return;  // A later pass writes the rest.
    write_rows(parts(result.observation), 2 * n, job_.observation, places);
    write_rows(result.variance, n, job_.variance, places);
    write_rows(result.findings, sizeof(Findings) / sizeof(float),
               reinterpret_cast<float*>(job_.findings), places);
    const V* weights = result.weights;
    for (const Job::Run& run : job_.runs) {
      const size_t count = run.end - run.first;
      write_rows(parts(result.estimates + run.first), 2 * count,
                 job_.estimates ? job_.estimates + 2 * run.first : nullptr, places,
                 run.alphabet.scale, 2 * n);
      if (job_.llrs || prior_) find_llrs(run, result, weights);
      if (job_.symbols || job_.bits) decide(run, result.observation, weights);
      if (job_.symbols)
        look_up<8>(run, run.alphabet.points, job_.symbols + 2 * run.first, 8 * n, places);
      if (job_.bits) write_bits<1>(run, places);
      if (weights) weights += count * (axes_[run.first][0].levels + axes_[run.first][1].levels);
    }
    write_rows(llrs_, job_.vector_bits, job_.llrs, places);
  }

 private:
  void write_status(const Equalised& result, V channel_deferred, const Places& places) const {
    V re = zero(), im = zero();
    for (size_t i = 0; i < job_.users; ++i) {
      add_power(re, result.observation[i].re);
      add_power(im, result.observation[i].im);
    }
    Mask deferred = hn::Or(exceeds(re + im, all(1e24f)), exceeds(channel_deferred, zero()));
    deferred = hn::Or(deferred, hn::Or(result.deferred, bad_prior_));
    const V settled = hn::IfThenElse(result.escalated, all(kEscalated), all(job_.only_escalated));
    HWY_ALIGN int32_t status[kLanes];
    hn::Store(hn::ConvertTo(DI(), hn::IfThenElse(deferred, all(kDeferred), settled)), DI(), status);
    for (size_t l = 0; l < kLanes; ++l) {
      if (places.vector[l] != Places::kNone) job_.status[places.vector[l]] = status[l];
    }
  }

  // A row of `out` has `width` values, or else `count`.
  static void write_rows(const V* values, size_t count, float* out, const Places& places,
                         float factor = 1, size_t width = 0) {
    if (!out) return;
    float* rows[kLanes];
    for (size_t l = 0; l < kLanes; ++l) {
      const size_t vector = places.vector[l];
      rows[l] = vector == Places::kNone ? nullptr : out + vector * (width ? width : count);
    }
    store_lanes(values, count, rows, factor);
  }

  void find_llrs(const Job::Run& run, const Equalised& result, const V* weights) {
    const LabelledAxis* axes = axes_[run.first];
    const size_t count = run.end - run.first, bits = run.alphabet.bits;
    const Complex* z = result.observation + run.first;
    V* llrs = llrs_ + run.first_bit;
    for (size_t i = 0; !weights && i < count; ++i) {
      precisions_[i] =
          all(1) / hn::Max(result.variance[run.first + i], all(detect::kLeastVariance));
    }
    if (!weights && run.alphabet.separable) {
      for (size_t part = 0; part < 2; ++part) {
        axes[part].gaussian_llrs(parts(z) + part, precisions_,
                                 prior_ ? prior_ + run.first_bit : nullptr, count, bits, work_,
                                 llrs);
      }
      return;
    }
    for (size_t i = 0; i < count; ++i, llrs += bits) {
      const V* re = weights ? weights + i * (axes[0].levels + axes[1].levels) : work_;
      const V* im = re + axes[0].levels;
      for (size_t part = 0; !weights && part < 2; ++part) {
        axes[part].weigh(parts(z + i)[part], precisions_[i], nullptr,
                         work_ + part * axes[0].levels);
      }
      if (!run.alphabet.separable) {
        joint_llrs(run.alphabet, re, im, llrs);
        continue;
      }
      axes[0].llrs(re, nullptr, llrs);
      axes[1].llrs(im, nullptr, llrs);
    }
  }

  // For labels whose bits depend on both axes.
  static void joint_llrs(const Alphabet& alphabet, const V* re, const V* im, V* llrs) {
    for (size_t b = 0; b < alphabet.bits; ++b) {
      V sums[2] = {all(1e-36f), all(1e-36f)};
      const uint8_t* label = alphabet.labels + b;
      for (size_t row = 0; row < alphabet.levels; ++row) {
        for (size_t column = 0; column < alphabet.levels; ++column, label += alphabet.bits) {
          sums[*label != 0] += re[row] * im[column];
        }
      }
      llrs[b] = LabelledAxis::limited(quick_log(sums[1] / sums[0]));
    }
  }

  static V heaviest(const V* weights, size_t levels) {
    V most = weights[0], index = zero();
    for (size_t k = 1; k < levels; ++k) {
      index = hn::IfThenElse(hn::Gt(weights[k], most), all(k), index);
      most = hn::Max(most, weights[k]);
    }
    return index;
  }

  // Finds each symbol's place in its alphabet's tables.
  void decide(const Job::Run& run, const Complex* z, const V* weights) {
    const Axis re = axes_[run.first][0], im = axes_[run.first][1];
    const V columns = all(im.levels);
    for (size_t i = run.first, bit = run.first_bit; i < run.end; ++i) {
      V index = zero();
      if (prior_) {
        for (size_t b = 0; b < run.alphabet.bits; ++b, ++bit) {
          const Mask one = hn::Gt(llrs_[bit] + given_prior_[bit], zero());
          index = index + index + hn::IfThenElseZero(one, all(1));
        }
      } else if (weights) {
        index = hn::MulAdd(heaviest(weights, re.levels), columns,
                           heaviest(weights + re.levels, im.levels));
        weights += re.levels + im.levels;
      } else {
        index = hn::MulAdd(re.index(z[i].re), columns, im.index(z[i].im));
        index = hn::IfThenElseZero(hn::Ge(index, zero()), index);  // NaN must not index a table.
      }
      VI place = hn::ConvertTo(DI(), index);
      if (prior_) {
        place = hn::GatherIndex(DI(), by_label_ + ((&run - job_.runs.data()) << kMostBits), place);
      }
      hn::Store(place, DI(), indices_ + i * kLanes);
    }
  }

  // Copies each decided symbol's entry of `table` to `out`, whose rows have `width` bytes.
  template <size_t kBytes>
  HWY_INLINE void look_up(const Job::Run& run, const void* table, void* out, size_t width,
                          const Places& places) const {
    const size_t count = run.end - run.first;
    const uint8_t* HWY_RESTRICT entries = static_cast<const uint8_t*>(table);
    const Places own = places;
    const int32_t* HWY_RESTRICT index = indices_ + run.first * kLanes;
    for (size_t l = 0; l < kLanes; ++l) {
      if (own.vector[l] == Places::kNone) continue;
      uint8_t* HWY_RESTRICT row = static_cast<uint8_t*>(out) + own.vector[l] * width;
#pragma GCC unroll 2
      for (size_t i = 0; i < count; ++i) {
        std::memcpy(row + i * kBytes, entries + index[i * kLanes + l] * kBytes, kBytes);
      }
    }
  }

  template <size_t kBits>
  HWY_INLINE void write_bits(const Job::Run& run, const Places& places) const {
    if (run.alphabet.bits == kBits) {
      look_up<kBits>(run, run.alphabet.labels, job_.bits + run.first_bit, job_.vector_bits, places);
    } else if constexpr (kBits < kMostBits) {
      write_bits<kBits + 1>(run, places);
    }
  }

  const Job& job_;
  const UserAxes axes_;
  int32_t* const indices_;  // [user][lane]
  V *const llrs_, *const given_prior_, *const prior_, *const precisions_, *const work_;
  int32_t* const by_label_;  // [run][label]: its place in the alphabet's tables.
  Mask bad_prior_ = no_lanes();
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
