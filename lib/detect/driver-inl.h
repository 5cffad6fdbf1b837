// SPDX-License-Identifier: GPL-3.0-or-later
// Takes a job through an algorithm, and decides what the lanes hold.
//
// With few vectors a channel, each lane has its own channel. With many, the lanes hold vectors of
// one channel. The choice depends on the channel's own vectors alone, so results do not depend on
// how a stream is batched.
//
// An algorithm has:
//   Algorithm(const Job&, System&, ChannelMemory&, Scratch&, const Settings&)
//   void prepare();                              after the system is normalised
//   bool needs_energy();                         whether detect reads ‖y‖²
//   void detect(const Received&, Equalised&);
//   static constexpr bool kLinear;               if true, also what Driver::fold calls
//   static constexpr bool kProbes;               if true, a channel's first vectors speak for all

#if defined(LCGNET_DRIVER_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_DRIVER_INL_H_
#undef LCGNET_DRIVER_INL_H_
#else
#define LCGNET_DRIVER_INL_H_
#endif

#include <algorithm>

#include "constants/x_check.h"
#include "detect/correlator-inl.h"
#include "detect/demapper-inl.h"
#include "simd/denormals.h"
#include "detect/shared_filter-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// The channels that a pass takes: those with so many wanted vectors.
struct Share {
  size_t fewest = 1, most = ~size_t{0};
  bool apart = false;  // Each vector gets a lane of its own, with a copy of its channel.
};

template <class Algorithm>
class Driver {
 public:
  template <class Settings>
  Driver(const Job& job, const Settings& settings, const Share& share = {})
      : job_(job),
        share_(share),
        vectors_(share.apart ? 1 : job.vectors),
        own_vectors_(vectors_ < kSharedFrom ? vectors_ : 0),
        memory_(scratch_),
        system_(job, memory_),
        algorithm_(job, system_, memory_, scratch_, settings),
        correlator_(job, own_vectors_, scratch_),
        filter_(job, scratch_),
        demapper_(job, scratch_),
        result_(job.users, scratch_),
        matched_(scratch_.take<Complex>(HWY_MAX(own_vectors_, 1) * job.users)),
        energies_(scratch_.take<V>(own_vectors_)) {}

  void run() {
    const FlushDenormals flush;
    size_t firsts[kLanes], count = 0;
    for (size_t start = 0; start < job_.channels * job_.vectors; start += job_.vectors) {
      const uint8_t *status = job_.status + start, *end = status + job_.vectors;
      const size_t wanted =
          job_.only_escalated ? std::count(status, end, kEscalated) : job_.vectors;
      if (wanted < share_.fewest || wanted > share_.most) continue;
      for (size_t first = start; first < start + job_.vectors; first += vectors_) {
        if (!any_wanted(first, vectors_)) continue;
        firsts[count++] = first;
        if (count < kLanes) continue;
        run_group(firsts, count);
        count = 0;
      }
    }
    if (count) run_group(firsts, count);
  }

 private:
  static constexpr size_t kSharedFrom = 12;

  bool any_wanted(size_t first, size_t count) const {
    return !job_.only_escalated || std::find(job_.status + first, job_.status + first + count,
                                             kEscalated) != job_.status + first + count;
  }

  const float* channel_of(size_t vector) const {
    return job_.h + vector / job_.vectors * 2 * job_.antennas * job_.users;
  }

  // Each of `count` lanes takes the `vectors_` vectors from firsts[lane], and their channel.
  void run_group(const size_t* firsts, size_t count) {
    const float *h[kLanes], *y[kLanes];
    size_t channels[kLanes];
    for (size_t l = 0; l < kLanes; ++l) {
      const size_t first = firsts[HWY_MIN(l, count - 1)];  // Spare lanes repeat the last.
      h[l] = channel_of(first);
      y[l] = job_.y + first * 2 * job_.antennas;
      channels[l] = first / job_.vectors;
    }
    const size_t next = firsts[count - 1] + vectors_;
    const size_t ahead = job_.only_escalated ? 0 : kLanes * vectors_;
    correlator_.run(h, y, {system_.matrix, system_.powers, matched_, energies_}, channel_of(next),
                    channel_of(HWY_MIN(next + ahead, job_.channels * job_.vectors)));
    system_.normalise(channels);
    algorithm_.prepare();

    for (size_t k = 0; k < own_vectors_; ++k) {
      Places places;
      size_t wanted = 0;
      for (size_t l = 0; l < kLanes; ++l) {
        const bool taken = l < count && any_wanted(firsts[l] + k, 1);
        places.vector[l] = taken ? firsts[l] + k : Places::kNone;
        wanted += taken;
      }
      if (!wanted) continue;
      const V* prior = demapper_.load_prior(places);
      algorithm_.detect({matched_ + k * job_.users, energies_[k], prior}, result_);
      demapper_.write(result_, system_.deferred, places);
    }
    if (own_vectors_) return;
    memory_.save();
    for (size_t l = 0; l < count; ++l) {
      memory_.broadcast(l);
      run_shared(firsts[l]);
    }
  }

  void run_shared(size_t first) {
    filter_.match(channel_of(first));
    bool folded = false;
    if constexpr (Algorithm::kLinear) {
      folded = vectors_ >= algorithm_.fold_from();
      if (folded && !fold()) {
        std::memset(job_.status + first, kEscalated, vectors_);
        return;
      }
    }
    for (size_t next = first, end = first + vectors_; next < end;) {
      if (Algorithm::kProbes && next == first + x_check::kProbeVectors &&
          std::count(job_.status + first, job_.status + next, kEscalated) >
              long{x_check::kProbeLimit}) {
        std::memset(job_.status + next, kEscalated, end - next);
        return;
      }
      Places places;
      const float* y[kLanes];
      size_t count = 0;
      for (; next < end && count < kLanes; ++next) {
        if (any_wanted(next, 1)) places.vector[count++] = next;
      }
      if (count == 0) break;
      for (size_t l = 0; l < kLanes; ++l) {
        y[l] = job_.y + places.vector[HWY_MIN(l, count - 1)] * 2 * job_.antennas;
        if (l >= count) places.vector[l] = Places::kNone;
      }
      if (!folded) {
        filter_.apply(y, matched_);
        const V energy = algorithm_.needs_energy() ? filter_.energies(y) : zero();
        algorithm_.detect({matched_, energy, demapper_.load_prior(places)}, result_);
      } else if constexpr (Algorithm::kLinear) {
        filter_.apply(y, result_.estimates);
        algorithm_.unbias(result_);
      }
      demapper_.write(result_, system_.deferred, places);
    }
  }

  // Runs the solver on one unit input a lane, and folds its answers into the filter. Returns false
  // if the solver fails its check on this channel.
  bool fold() {
    const size_t n = job_.users;
    // If the solver is linear over the complex numbers, real inputs give the imaginary ones too.
    const size_t rounds = algorithm_.complex_linear() ? 1 : 2;
    float error = 0;
    for (size_t start = 0; start < n; start += kLanes) {
      const V user = hn::Iota(D(), start);
      V power = zero();
      for (size_t part = 0; part < rounds; ++part) {
        for (size_t i = 0; i < n; ++i) {
          const Mask own = hn::Eq(user, all(i));
          clear(matched_[i]);
          parts(matched_)[2 * i + part] = hn::IfThenElseZero(own, all(1) / system_.input_scale[i]);
          power = hn::IfThenElse(own, system_.powers[i], power);
        }
        const V residual = algorithm_.solve(matched_, result_.estimates);
        error += hn::GetLane(hn::SumOfLanes(D(), residual * power));
        record_responses(start, part, rounds == 1);
      }
    }
    if (!algorithm_.channel_passes(error, rounds)) return false;
    filter_.fold();
    return true;
  }

  void record_responses(size_t start, size_t part, bool rotate) {
    Complex* responses = result_.estimates;
    V size = zero();
    for (size_t i = start; i < HWY_MIN(start + kLanes, job_.users); ++i) {
      size = hn::IfThenElse(hn::Eq(hn::Iota(D(), start), all(i)), system_.input_scale[i], size);
    }
    for (size_t i = 0; i < job_.users; ++i) responses[i] = times(responses[i], size);
    filter_.set_responses(2 * start + part, responses);
    if (!rotate) return;
    for (size_t i = 0; i < job_.users; ++i)
      responses[i] = {hn::Neg(responses[i].im), responses[i].re};
    filter_.set_responses(2 * start + 1, responses);
  }

  const Job& job_;
  const Share share_;
  const size_t vectors_;      // That go with one lane's channel.
  const size_t own_vectors_;  // Of those, how many stay in that lane: all or none.
  Scratch scratch_;
  ChannelMemory memory_;
  System system_;
  Algorithm algorithm_;
  Correlator correlator_;
  SharedFilter filter_;
  Demapper demapper_;
  Equalised result_;
  Complex* const matched_;
  V* const energies_;
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
