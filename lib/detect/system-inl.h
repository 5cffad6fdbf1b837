// SPDX-License-Identifier: GPL-3.0-or-later
// What the kernels know of each lane's channel, and what they give back.

#if defined(LCGNET_SYSTEM_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_SYSTEM_INL_H_
#undef LCGNET_SYSTEM_INL_H_
#else
#define LCGNET_SYSTEM_INL_H_
#endif

#include "simd/hermitian-inl.h"
#include "detect/job.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// The arrays that depend on the channel alone. When many vectors share a channel, the lanes first
// prepare one channel each; then each channel in turn is copied to all lanes, for its vectors.
class ChannelMemory {
 public:
  explicit ChannelMemory(Scratch& scratch) : scratch_(scratch) {}

  template <class T>
  T* take(size_t count, bool copied = true) {
    T* array = scratch_.take<T>(count);
    if (copied) spans_[used_++] = {reinterpret_cast<V*>(array), count * sizeof(T) / sizeof(V)};
    return array;
  }

  void save() {
    if (!saved_) {
      size_t total = 0;
      for (size_t s = 0; s < used_; ++s) total += spans_[s].count;
      saved_ = scratch_.take<V>(total);
    }
    V* saved = saved_;
    for (size_t s = 0; s < used_; ++s) {
      for (size_t i = 0; i < spans_[s].count; ++i) *saved++ = spans_[s].values[i];
    }
  }

  void broadcast(size_t lane) {
    const float* saved = reinterpret_cast<const float*>(saved_) + lane;
    for (size_t s = 0; s < used_; ++s) {
      const auto [values, count] = spans_[s];
      for (size_t i = 0; i < count; ++i, saved += kLanes) values[i] = all(*saved);
    }
  }

 private:
  struct Span {
    V* values;
    size_t count;
  };

  Scratch& scratch_;
  Span spans_[24];
  size_t used_ = 0;
  V* saved_ = nullptr;
};

// The system with unit-energy symbols and ‖H‖² = Nt, as system.py defines it.
struct System {
  System(const Job& job, ChannelMemory& memory)
      : users(job.users),
        matrix(memory.take<Complex>(triangle(users))),
        powers(memory.take<V>(users)),
        scale(memory.take<V>(users)),
        input_scale(memory.take<V>(users)),
        noise_var(*memory.take<V>(1)),
        distortion(*memory.take<V>(1)),
        energy_scale(*memory.take<V>(1)),
        deferred(*memory.take<V>(1)),
        job_(job) {}

  // Takes `matrix` and `powers` as the correlator left them, for these channels.
  void normalise(const size_t* channels) {
    V total = zero();
    for (size_t i = 0; i < users; ++i) total += powers[i];
    const V unit = total * all(1.0f / users);
    HWY_ALIGN float units[kLanes], noises[kLanes], distortions[kLanes];
    hn::Store(unit, D(), units);
    for (size_t l = 0; l < kLanes; ++l) {
      const double noise =
          job_.noise_var[channels[l]] / (double{units[l]} * job_.scale * job_.scale);
      distortions[l] = job_.distortions ? job_.distortions[channels[l]] : job_.distortion;
      // Outside this range, squares of the samples leave single precision.
      noises[l] = units[l] > 1e-24f && units[l] < 1e30f && noise >= 0 && noise < 1e12 ? noise : -1;
    }
    noise_var = hn::Load(D(), noises);
    distortion = hn::Load(D(), distortions);
    deferred = hn::IfThenElseZero(hn::Lt(noise_var, zero()), all(1));
    noise_var = hn::Max(noise_var, all(detect::kNoiseFloor));
    per_unit_ = all(1) / unit;
    energy_scale = per_unit_ * all(1 / (job_.scale * job_.scale));
    for (size_t i = 0; i < users; ++i) powers[i] *= per_unit_;
  }

  // Makes `matrix` S (HᴴH + load·I) S, with S such that the diagonal is one.
  void equilibrate(V load) {
    for (size_t i = 0; i < users; ++i) {
      scale[i] = all(1) / hn::Sqrt(powers[i] + load);
      const V row_scale = scale[i] * per_unit_;
      input_scale[i] = row_scale * all(1 / job_.scale);
      Complex* row = matrix + triangle(i);
      for (size_t j = 0; j < i; ++j) row[j] = times(times(row[j], row_scale), scale[j]);
    }
  }

  // The sum and the largest of |entry|² off the diagonal in each row of `matrix`, or of its real
  // part.
  void row_energies(V* energies, V* peaks, bool real) const {
    for (size_t i = 0; i < users; ++i) {
      const Complex* row = matrix + triangle(i);
      V sum = zero(), peak = zero();
      for (size_t j = 0; j < i; ++j) {
        V power = row[j].re * row[j].re;
        if (!real) add_power(power, row[j].im);
        sum += power;
        energies[j] += power;
        peak = hn::Max(peak, power);
        peaks[j] = hn::Max(peaks[j], power);
      }
      energies[i] = sum;
      peaks[i] = peak;
    }
  }

  // For real symbols, only the real part of `matrix` matters.
  void drop_imaginary() {
    for (size_t i = 0; i < triangle(users); ++i) matrix[i].im = zero();
  }

  void defer(Mask lanes) { deferred = hn::IfThenElse(lanes, all(1), deferred); }

  const size_t users;
  Complex* const matrix;
  V* const powers;       // diag HᴴH
  V* const scale;        // diag S
  V* const input_scale;  // Takes Hᴴy in the caller's scale to S Hᴴy in ours.
  V& noise_var;
  V& distortion;
  V& energy_scale;  // Takes ‖y‖² in the caller's scale to ours.
  V& deferred;      // Not zero where the channel is left to the reference.

 private:
  const Job& job_;
  V per_unit_;
};

// One received vector in each lane, in the caller's scale.
struct Received {
  const Complex* matched;  // Hᴴy
  V energy;                // ‖y‖²
  const V* prior;          // Within ±kPriorLimit. Null if the job has none.
};

// The counterpart of demapper.py's Equalised.
struct Equalised {
  Equalised(size_t users, Scratch& scratch)
      : estimates(scratch.take<Complex>(users)),
        observation(scratch.take<Complex>(users)),
        variance(scratch.take<V>(users)) {}

  Complex* const estimates;
  Complex* const observation;
  V* const variance;  // Needed only if the job is soft.
  // From an algorithm that knows more than `observation` says: each level's weight, for each user
  // and axis in turn.
  const V* weights = nullptr;
  const V* findings = nullptr;  // The members of Findings.
  Mask escalated = no_lanes();
  Mask deferred = no_lanes();
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
