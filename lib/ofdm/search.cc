// SPDX-License-Identifier: GPL-3.0-or-later
// The search for preambles in one block of samples: lcgnet/ofdm/preamble_search.py.
// The correlation is by overlap and save, with a segment of the block in each lane.

#include "ofdm/layout.h"
#include "simd/denormals.h"
#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "ofdm/search.cc"
#include "hwy/foreach_target.h"

#include "ofdm/fft-inl.h"
#include "ofdm/samples-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {
namespace {

double divergence(double ratio, double chance) {
  const double share = std::clamp(ratio * chance, chance, std::max(chance, 0.99));
  return chance * std::log(chance / share) + (1 - chance) * std::log((1 - chance) / (1 - share));
}

// An upper bound on it, with no logarithm.
double divergence_at_most(double ratio, double chance) {
  const double share = std::clamp(ratio * chance, chance, std::max(chance, 0.99));
  return (share - chance) * (share - chance) /
         (2 * std::min(chance * (1 - chance), share * (1 - share)));
}

class Search {
 public:
  Search(const SearchPlan& plan, const Samples& samples, Scratch& scratch)
      : plan_(plan),
        samples_(samples),
        white_(samples, true, scratch),
        scratch_(scratch),
        margin_(divide_up(plan.size + 2 * kWidest, kWidest) * kWidest),
        length_(plan.positions + 2 * margin_),
        series_(plan.hypotheses * plan.sequences),
        ratios_(scratch.take<float>(3 * series_ * length_)),
        work_(scratch.take<float>(3 * length_)) {}

  void run(std::vector<Match>& matches) {
    correlate();
    for (size_t s = 0; s < series_; ++s) normalise(s);
    const double most = std::min<double>(samples_.live, 3 * independent_antennas(0, plan_.block()));
    std::vector<Peak> peaks;
    for (size_t h = 0; h < plan_.hypotheses; ++h) find_peaks(h, ofdm::kThreshold / most, peaks);
    std::stable_sort(peaks.begin(), peaks.end());

    const double chance = plan_.chances[2], looks = plan_.users * plan_.repeats;
    for (const Peak& peak : peaks) {
      float near = 0;
      for (const Peak& other : peaks) {
        const size_t apart = std::max(other.at, peak.at) - std::min(other.at, peak.at);
        if (apart <= plan_.preamble) near = std::max(near, other.height);
      }
      if (peak.height - 1 < 0.6 * (near - 1)) continue;
      const double antennas = independent_antennas(peak.at, plan_.preamble);
      if (peak.evidence * antennas < ofdm::kThreshold) continue;
      const double share = (peak.height - 1) / (1 / chance - 1);
      const double best = (peak.best_user - 1) / (1 / chance - 1);
      const double spread = std::sqrt(chance / (1 - chance) / (plan_.cells * antennas * looks));
      const double by_chance = 0.25 * best / looks + 4 * spread * (1 - share);
      const double doubt = std::min(0.4 * share, by_chance);
      const int64_t at = peak.at;
      matches.push_back(
          {at, at + cut(peak), share, peak.evidence * antennas, std::max(doubt, 0.0)});
    }
  }

 private:
  struct Peak {
    size_t at, hypothesis;
    float height, best_user;
    double evidence;
    bool operator<(const Peak& other) const { return at < other.at; }
  };

  // A series has zeros for `margin_` values on either side.
  float* ratios(size_t series, size_t width) const {
    return ratios_ + (3 * series + width) * length_ + margin_;
  }
  const float* look(size_t hypothesis, size_t width, size_t user, size_t repeat) const {
    const size_t series = hypothesis * plan_.sequences + plan_.sequence_of[user];
    return ratios(series, width) + plan_.windows[user * plan_.repeats + repeat];
  }

  // The correlations' power, summed over the antennas, becomes ratios(series, 0).
  void correlate() {
    const size_t size = plan_.fft.size, hop = size - plan_.size;
    Fft forward(plan_.fft, scratch_), backward(plan_.fft, scratch_);
    // The odd stride keeps the antennas' rows from sharing cache sets.
    const size_t stride = size + 1;
    Complex* segments = scratch_.take<Complex>(white_.size(0) * stride);
    V* sums = scratch_.take<V>(series_ * size);
    for (size_t first = 0; first < plan_.positions; first += kLanes * hop) {
      size_t at[kLanes];
      for (size_t l = 0; l < kLanes; ++l) at[l] = first + l * hop;
      clear_all(sums, series_ * size);
      for (size_t group = 0; group < white_.groups(); ++group) {
        for (size_t n = 0; n < size; ++n) white_.read(at, n, group, segments + n, stride);
        for (size_t a = 0; a < white_.size(group); ++a) {
          forward.forward(segments + a * stride);
          for (size_t s = 0; s < series_; ++s) {
            backward.add_filtered_power(forward.values, &plan_.filters[s * size], sums + s * size);
          }
        }
      }
      for (size_t s = 0; s < series_; ++s) {
        float* to[kLanes];
        for (size_t l = 0; l < kLanes; ++l) to[l] = ratios(s, 0) + at[l];
        store_lanes(sums + s * size, hop, to);
      }
    }
  }

  // out[n] becomes the mean of `width` values around in[n]. Windows are built by doubling, since
  // a running sum would carry a loud stretch's rounding into a quiet one.
  void running_mean(const float* in, size_t width, float* out) const {
    const size_t count = plan_.positions;
    const float* spans = in - width / 2;
    const V scale = all(1.f / width);
    for (size_t span = 1, done = 0;; span *= 2) {
      if (width & span) {
        for (size_t n = 0; n < count; n += kLanes) {
          store(hn::MulAdd(load(spans + done + n), scale, done ? load(out + n) : zero()), out + n);
        }
        done += span;
      }
      if (done == width) return;
      if (!(width & 2 * span)) {  // The next span is not used, so two steps make one pass.
        for (size_t n = 0; n + 4 * span < count + width + 1; n += kLanes) {
          const float* at = spans + n;
          store((load(at) + load(at + span)) + (load(at + 2 * span) + load(at + 3 * span)),
                work_ + n);
        }
        spans = work_, span *= 2;
        continue;
      }
      for (size_t n = 0; n + 2 * span < count + width + 1; n += kLanes) {
        store(load(spans + n) + load(spans + n + span), work_ + n);
      }
      spans = work_;
    }
  }

  void normalise(size_t series) {
    float *ratio = ratios(series, 0), *usual = ratios(series, 1);
    for (size_t width = 0; width < 3; ++width) {
      std::fill_n(ratios(series, width) - margin_, margin_, 0.f);
      std::fill_n(ratios(series, width) + plan_.positions, margin_, 0.f);
    }
    std::fill_n(work_ + plan_.positions, 2 * margin_, 0.f);
    V most = zero();
    for (size_t n = 0; n < plan_.positions; n += kLanes) most = hn::Max(most, load(ratio + n));
    const V floor = all(1e-9f * highest(most) + 1e-30f);
    running_mean(ratio, plan_.size, usual);
    for (size_t n = 0; n < plan_.positions; n += kLanes) {
      store((load(ratio + n) + floor) / (load(usual + n) + floor), ratio + n);
    }
    for (size_t width : {1, 2}) running_mean(ratio, plan_.widths[width], ratios(series, width));
  }

  void find_peaks(size_t hypothesis, double least_evidence, std::vector<Peak>& peaks) const {
    const size_t width = plan_.widths[2], first = plan_.before - width;
    const size_t count = plan_.step + 2 * width;
    float *wide = work_ + length_, *around = work_ + 2 * length_;
    std::fill_n(wide, length_, 0.f);
    for (size_t u = 0; u < plan_.users; ++u) {
      for (size_t r = 0; r < plan_.repeats; ++r) {
        const float* ratio = look(hypothesis, 2, u, r) + first;
        for (size_t n = 0; n < count; n += kLanes) {
          store(load(wide + n) + hn::Max(load(ratio + n) - all(1), zero()), wide + n);
        }
      }
    }
    std::copy_n(wide, length_, around);
    for (size_t span = 1; span < 2 * width + 1;) {
      const size_t more = std::min(span, 2 * width + 1 - span);
      for (size_t n = 0; n < count; n += kLanes) {
        store(hn::Max(load(around + n), load(around + n + more)), around + n);
      }
      span += more;
    }
    for (size_t start = 0; start < plan_.step; start += kLanes) {
      const V here = load(wide + start + width);
      if (!any(hn::And(hn::Eq(here, load(around + start)), hn::Gt(here, zero())))) continue;
      for (size_t n = start; n < std::min(start + kLanes, plan_.step); ++n) {
        if (wide[n + width] != around[n] || !(around[n] > 0)) continue;
        Peak peak{plan_.before + n, hypothesis, 1 + around[n] / (plan_.users * plan_.repeats), 0,
                  0};
        weigh(peak, least_evidence / (plan_.repeats * plan_.cells));
        if (peak.evidence >= least_evidence) peaks.push_back(peak);
      }
    }
  }

  // Finds the peak's evidence, unless it is sure to be below `least` for each repeat and cell.
  void weigh(Peak& peak, double least) const {
    const size_t span = plan_.widths[2], first = peak.at - span / 2;
    for (size_t width = 0; width < 3; ++width) {
      V pooled = zero(), alone = zero();
      for (size_t n = 0; n < span; n += kLanes) {
        const V inside = first_lanes(span - n);
        V everyone = zero();
        for (size_t u = 0; u < plan_.users; ++u) {
          V own = zero();
          for (size_t r = 0; r < plan_.repeats; ++r) {
            own = hn::MulAdd(load(look(peak.hypothesis, width, u, r) + first + n), inside, own);
          }
          everyone = everyone + own;
          alone = hn::Max(alone, own);
        }
        pooled = hn::Max(pooled, everyone);
      }
      const double chance = plan_.chances[width], users = plan_.users;
      peak.best_user = highest(alone) / plan_.repeats;
      const double found[2][2] = {{highest(pooled) / (users * plan_.repeats), users},
                                  {peak.best_user, 0.8}};
      for (const auto& [ratio, weight] : found) {
        if (weight * divergence_at_most(ratio, chance) < least) continue;
        peak.evidence = std::max(peak.evidence, weight * divergence(ratio, chance));
      }
    }
    peak.evidence *= plan_.repeats * plan_.cells;
  }

  double independent_antennas(size_t first, size_t count) const {
    const size_t lag = plan_.size / 3 + 1;
    V alike = zero(), sizes = zero();
    for (size_t pair = 0; pair < ofdm::kPairs; pair += kLanes) {
      size_t at[kLanes];
      for (size_t l = 0; l < kLanes; ++l) at[l] = first + (pair + l) * (count - lag) / ofdm::kPairs;
      Complex inner = nothing(), early[ofdm::kGroup], late[ofdm::kGroup];
      V early_power = zero(), late_power = zero();
      for (size_t group = 0; group < white_.groups(); ++group) {
        white_.read(at, 0, group, early);
        white_.read(at, lag, group, late);
        for (size_t a = 0; a < white_.size(group); ++a) {
          add_conj_product(inner, early[a], late[a]);
          add_power(early_power, early[a]);
          add_power(late_power, late[a]);
        }
      }
      add_power(alike, inner);
      sizes = hn::MulAdd(early_power, late_power, sizes);
    }
    return std::clamp<double>(total(sizes) / (total(alike) + 1e-30), 1, samples_.live);
  }

  int64_t cut(const Peak& peak) const {
    const int half = plan_.size / 2, reach = plan_.reach, prefix = plan_.prefix;
    std::vector<float> profile(2 * half + 1);
    for (size_t u = 0; u < plan_.users; ++u) {
      for (size_t r = 0; r < plan_.repeats; ++r) {
        const float* ratio = look(peak.hypothesis, 0, u, r) + peak.at - half;
        for (size_t n = 0; n < profile.size(); ++n) profile[n] += ratio[n];
      }
    }
    std::vector<float> paths(&profile[half - reach], &profile[half + reach] + 1);
    const auto usual = profile.begin() + profile.size() * 2 / 5;
    const auto low = profile.begin() + profile.size() / 10;
    std::nth_element(profile.begin(), usual, profile.end());
    std::nth_element(profile.begin(), low, usual);
    const float height = *std::max_element(paths.begin(), paths.end()) - *usual;
    const float floor =
        *usual + std::min(std::max(3.5f * (*usual - *low), 0.03f * height), height / 2);

    int best = 0;
    float least = INFINITY;
    for (int first = -reach - prefix; first <= reach; first += kLanes) {
      V cost = zero();
      for (int delay = -reach; delay <= reach; ++delay) {
        if (paths[delay + reach] <= floor) continue;
        const V off = hn::Abs(all(delay - prefix / 2.f) - hn::Iota(D(), first));
        const V outside = hn::Max(off - all(prefix / 2.f), zero());
        const V each = hn::MulAdd(off * off, all(0.02f / std::max(prefix, 1)), outside);
        cost = hn::MulAdd(each, all(paths[delay + reach] - floor), cost);
      }
      for (int l = 0; l < int{kLanes} && first + l <= reach; ++l) {
        if (lane(cost, l) < least) least = lane(cost, l), best = first + l;
      }
    }
    return best;
  }

  const SearchPlan& plan_;
  const Samples& samples_;
  const WhiteSamples white_;
  Scratch& scratch_;
  const size_t margin_, length_, series_;
  float *const ratios_, *const work_;
};

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE::uplink

namespace lcgnet::HWY_NAMESPACE {
Status search_here(const SearchPlan& plan, const Single* values, size_t antennas, bool mended,
                   std::vector<Match>& matches) {
  const uplink::Samples samples(values, plan.block(), antennas);
  if (samples.needs_mending && !mended) return Status::kNeedsMending;
  Scratch scratch;
  if (samples.live) uplink::Search(plan, samples, scratch).run(matches);
  return Status::kDone;
}
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {
HWY_EXPORT(search_here);
Status search_block(const SearchPlan& plan, const Single* samples, size_t antennas, bool mended,
                    std::vector<Match>& matches) {
  const FlushDenormals flush;
  return LCGNET_DISPATCH(search_here)(plan, samples, antennas, mended, matches);
}
}  // namespace lcgnet
#endif
