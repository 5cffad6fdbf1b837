// SPDX-License-Identifier: GPL-3.0-or-later
// How much search each of a channel's vectors gets: staged_search.py.

#include <algorithm>
#include <cmath>
#include <cstring>
#include <memory>

#include "constants/noise.h"
#include "constants/search.h"
#include "constants/x_check.h"
#include "detect/job.h"

namespace lcgnet {
namespace {

// Each pass takes the vectors that are marked in `wanted_`, a status array of its own.
class StagedSearch {
 public:
  StagedSearch(const Job& job, const Effort& effort)
      : job_(job),
        effort_(effort),
        pass_(job),
        wanted_(job.channels * job.vectors),
        findings_(new Findings[wanted_.size()]),
        noise_vars_(job.noise_var, job.noise_var + job.channels),
        distortions_(job.channels, job.distortion) {
    if (job.distortions) std::copy_n(job.distortions, job.channels, distortions_.begin());
    pass_.only_escalated = true;
    pass_.status = wanted_.data();
    pass_.findings = findings_.get();
    pass_.noise_var = noise_vars_.data();
    pass_.distortions = distortions_.data();
  }

  void run() {
    const size_t count = std::min<size_t>(job_.vectors, x_check::kProbeVectors);
    std::vector<size_t> probed;
    for (size_t b = 0; effort_.measures && b < job_.channels; ++b) {
      const uint8_t* status = job_.status + b * job_.vectors;
      if (2 * static_cast<size_t>(std::count(status, status + count, kEscalated)) <= count)
        continue;
      probed.push_back(b);
      std::copy_n(status, count, &wanted_[b * job_.vectors]);
    }
    run_stage(count);
    std::copy_n(job_.status, wanted_.size(), wanted_.begin());
    for (const size_t b : probed) {
      if (!correct_model(b, count)) std::fill_n(&wanted_[b * job_.vectors], count, kDetected);
    }
    run_stage(job_.vectors);
  }

 private:
  bool any_wanted() const { return std::memchr(wanted_.data(), kEscalated, wanted_.size()); }

  void run_pass(size_t paths) {
    run_search_pass(pass_, paths);
    if (!std::memchr(wanted_.data(), kDeferred, wanted_.size())) return;
    for (size_t v = 0; v < wanted_.size(); ++v) {
      if (wanted_[v] == kDeferred) job_.status[v] = kDeferred;
    }
  }

  // Of each channel's first `vectors`.
  void run_stage(size_t vectors) {
    if (!any_wanted()) return;
    run_pass(effort_.paths);
    if (effort_.most_paths <= effort_.paths) return;
    std::vector<std::vector<size_t>> doubtful;  // For each channel that has any.
    for (size_t first = 0; first < wanted_.size(); first += job_.vectors) {
      std::vector<size_t> own;
      for (size_t v = first; v < first + vectors; ++v) {
        if (wanted_[v] == kEscalated && findings_[v].doubt > search::kMostDoubt) own.push_back(v);
      }
      if (!own.empty()) doubtful.push_back(std::move(own));
    }
    size_t quota = search::kLeastQuota + vectors / search::kVectorsAQuota;
    for (size_t paths = effort_.most_paths; !doubtful.empty(); paths /= 2, quota *= 2) {
      const bool last = vectors <= x_check::kProbeVectors || paths <= search::kFanFrom;
      std::fill(wanted_.begin(), wanted_.end(), kDetected);
      for (std::vector<size_t>& own : doubtful) {
        if (own.size() > (last ? search::kHopeless * quota : quota)) continue;
        for (size_t k = 0; k < std::min(own.size(), quota); ++k) wanted_[own[k]] = kEscalated;
        own.clear();
      }
      if (any_wanted()) run_pass(paths);
      if (last) break;
    }
  }

  // Returns whether the channel's first `count` vectors contradict its noise or its distortion.
  bool correct_model(size_t b, size_t count) {
    const float samples = count * job_.users * (job_.real ? 0.5f : 1),
                spread = 1 / std::sqrt(samples);
    const float limit = search::kMisfitMargin + search::kMisfitDeviations * spread;
    const bool unmeasured = count * (job_.antennas - job_.users) < noise::kEnoughSamples;
    const bool guessed = unmeasured && job_.estimated;
    Findings found[x_check::kProbeVectors];
    float tilt = 0;
    size_t searched = 0, misfits = 0;
    for (size_t k = 0, v = b * job_.vectors; k < count; ++k, ++v) {
      const bool known = job_.status[v] == kEscalated && findings_[v].misfit < HUGE_VALF;
      found[k] = known ? findings_[v] : Findings{};
      tilt += found[k].tilt;
      searched += known;
      misfits += found[k].misfit > limit;
    }
    const bool contradicted = 2 * misfits > count;
    if (!contradicted && !(guessed && searched == count)) return false;

    Findings* median = found + (count - 1) / 2;
    std::nth_element(found, median, found + count,
                     [](const Findings& a, const Findings& b) { return a.misfit < b.misfit; });
    const float factor = median->misfit * (1 + guessed * noise::kCaution / samples);
    if (!contradicted && factor * search::kMisfitMargin >= 1) return false;
    const bool white =
        unmeasured && (guessed || median->misfit < noise::kHeadroom) &&
        tilt < (search::kWhiteTilt + guessed * search::kGuessedTilt * spread) * searched;
    if (white || !contradicted) {
      noise_vars_[b] *= factor;
    } else {
      distortions_[b] += median->distortion;
    }
    return true;
  }

  const Job& job_;
  const Effort effort_;
  Job pass_;
  std::vector<uint8_t> wanted_;
  const std::unique_ptr<Findings[]> findings_;
  std::vector<double> noise_vars_;
  std::vector<float> distortions_;
};

}  // namespace

void run_search(const Job& job, const Effort& effort) { StagedSearch(job, effort).run(); }

}  // namespace lcgnet
