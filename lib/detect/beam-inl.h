// SPDX-License-Identifier: GPL-3.0-or-later
// The beam search that checks EP's answer: beam.py.
//
// Each vector orders its users in its own way, so the search takes one lane at a time, and the SIMD
// lanes run along the unknowns.

#if defined(LCGNET_BEAM_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_BEAM_INL_H_
#undef LCGNET_BEAM_INL_H_
#else
#define LCGNET_BEAM_INL_H_
#endif

#include <algorithm>
#include <cmath>

#include "constants/beam.h"
#include "detect/grid_problem-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

class Beam {
 public:
  Beam(const GridProblem& problem, const System& system, Scratch& scratch)
      : problem_(problem),
        system_(system),
        n_(problem.unknowns),
        parts_(problem.parts),
        stride_((n_ + kLanes - 1) / kLanes * kLanes),
        covariance_(scratch.take<float>(n_ * stride_)),
        slope_(scratch.take<float>(stride_)),
        per_w_(scratch.take<float>(stride_)),
        waiting_(scratch.take<bool>(problem.users)),
        paths_(scratch.take<float>(beam::kWidth * stride_)),
        next_(scratch.take<float>(beam::kWidth * stride_)) {}

  // Moves the observations, which are in grid units, in the first `lanes` lanes.
  void revise(Equalised& result, V noise, V distortion, size_t lanes) {
    if (n_ < beam::kLeastUnknowns) return;
    for (lane_ = 0; lane_ < lanes; ++lane_) {
      linear_posterior(own(noise), own(distortion));
      if (search(result)) move_observations(result);
    }
  }

 private:
  struct Child {
    float cost, level;
    size_t parent;
  };

  float own(const V& lanes) const { return reinterpret_cast<const float*>(&lanes)[lane_]; }
  float& own(Complex* values, size_t k) const {
    return reinterpret_cast<float*>(parts(values) + k * (2 / parts_))[lane_];
  }
  float* row(size_t k) const { return covariance_ + k * stride_; }

  float nearest(float z) const {
    return std::clamp(2 * std::floor(z / 2) + 1, -problem_.top, problem_.top);
  }

  // out = in + factor·slope_
  HWY_INLINE void add_slope(const float* in, float factor, float* out) const {
    const float* slope = slope_;
    for (size_t j = 0, end = stride_; j < end; j += kLanes) {
      hn::Store(hn::MulAdd(all(factor), hn::Load(D(), slope + j), hn::Load(D(), in + j)), D(),
                out + j);
    }
  }

  // slope_ = factor·in
  HWY_INLINE void set_slope(const float* in, float factor) const {
    for (size_t j = 0; j < stride_; j += kLanes) {
      hn::Store(all(factor) * hn::Load(D(), in + j), D(), slope_ + j);
    }
  }

  void copy_real_form() {
    std::fill_n(covariance_, n_ * stride_, 0.0f);
    for (size_t i = 0; i < problem_.users; ++i) {
      for (size_t j = 0; j < i; ++j) {
        const Complex& entry = system_.matrix[triangle(i) + j];
        const size_t a = parts_ * i, b = parts_ * j;
        row(a)[b] = row(b)[a] = own(entry.re);
        if (parts_ == 1) continue;
        row(a + 1)[b + 1] = row(b + 1)[a + 1] = own(entry.re);
        row(a + 1)[b] = row(b)[a + 1] = own(entry.im);
        row(a)[b + 1] = row(b + 1)[a] = -own(entry.im);
      }
    }
  }

  // Gauss-Jordan in place. The matrix is positive definite, so it needs no pivoting.
  void invert() {
    for (size_t k = 0; k < n_; ++k) {
      const float per_pivot = 1 / row(k)[k];
      set_slope(row(k), per_pivot);
      slope_[k] = 0;
      for (size_t i = 0; i < n_; ++i) {
        const float factor = -row(i)[k];
        add_slope(row(i), factor, row(i));
        row(i)[k] = factor * per_pivot;
      }
      std::copy_n(slope_, stride_, row(k));
      row(k)[k] = per_pivot;
    }
  }

  // Leaves the covariance, and the mean as the only path.
  void linear_posterior(float noise, float distortion) {
    const float prior = problem_.level_energy + distortion, kept = problem_.level_energy / prior;
    copy_real_form();
    std::fill_n(per_w_, stride_, 0.0f);
    float weakness = 0;
    for (size_t k = 0; k < n_; ++k) {
      per_w_[k] = own(problem_.per_amplitude[k / parts_]);
      weakness += per_w_[k] * per_w_[k];
    }
    noise = std::max(noise, beam::kLeastLoad * prior * n_ / weakness);
    for (size_t k = 0; k < n_; ++k) {
      row(k)[k] = 1 + std::max(noise * per_w_[k] * per_w_[k] / prior, beam::kLeastLoad);
    }
    invert();
    std::fill_n(paths_, stride_, 0.0f);
    for (size_t k = 0; k < n_; ++k) {
      for (size_t j = 0; j < stride_; j += kLanes) {
        hn::Store(hn::Load(D(), row(k) + j) * hn::Load(D(), per_w_ + j), D(), slope_ + j);
      }
      add_slope(paths_, kept * own(problem_.target, k), paths_);
      std::fill_n(row(k), stride_, 0.0f);
      add_slope(row(k), kept * kept * noise * per_w_[k], row(k));
      row(k)[k] += kept * distortion;
    }
  }

  size_t best_known_user() const {
    size_t best = problem_.users;
    for (size_t i = 0; i < problem_.users; ++i) {
      if (!waiting_[i]) continue;
      const size_t a = parts_ * i, b = parts_ * best;
      if (best == problem_.users || row(a)[a] < row(b)[b]) best = i;
    }
    return best;
  }

  // Returns whether the best path explains y.
  bool search(Equalised& result) {
    std::fill_n(waiting_, problem_.users, true);
    count_ = 1;
    costs_[0] = 0;
    for (size_t step = 0; step < problem_.users; ++step) {
      const size_t user = best_known_user();
      for (size_t k = parts_ * user; k < parts_ * (user + 1); ++k) {
        if (!fix(k, nearest(own(result.observation, k)))) return false;
      }
      waiting_[user] = false;
    }
    best_ = std::min_element(costs_, costs_ + count_) - costs_;
    float energy = 0;
    for (size_t k = 0; k < n_; ++k) energy += level(best_, k) * level(best_, k);
    const float misfit = costs_[best_] + energy / problem_.level_energy;
    return misfit <= n_ + beam::kMostDeviations * std::sqrt(2.0f * n_);
  }

  float level(size_t path, size_t k) const { return paths_[path * stride_ + k]; }

  // Gives each path two levels for unknown k, and keeps the best. Returns false after an overflow.
  bool fix(size_t k, float first) {
    const float per_variance = 1 / std::max(row(k)[k], beam::kLeastPivot);
    const float per_energy = 1 / problem_.level_energy;
    set_slope(row(k), per_variance);
    for (size_t i = 0; i < n_; ++i) {
      if (waiting_[i / parts_]) add_slope(row(i), -row(i)[k], row(i));
    }

    Child children[2 * beam::kWidth];
    HWY_ALIGN float costs[2 * beam::kWidth];
    std::fill_n(costs, 2 * beam::kWidth, HUGE_VALF);
    for (size_t p = 0; p < count_; ++p) {
      const float centre = level(p, k), near = p ? nearest(centre) : first;
      const float step = centre > near ? 2 : -2;
      const float levels[] = {near, near + (std::abs(near + step) > problem_.top ? -step : step)};
      for (size_t c = 0; c < 2; ++c) {
        const float error = levels[c] - centre;
        costs[2 * p + c] =
            costs_[p] + error * error * per_variance - levels[c] * levels[c] * per_energy;
        if (!(costs[2 * p + c] < 1e30f)) return false;
        children[2 * p + c] = {costs[2 * p + c], levels[c], p};
      }
    }

    // A child's rank is its place. Counting needs no branches, and a tie takes the next free one.
    costs[0] = -HUGE_VALF;
    uint64_t taken = 0;
    uint8_t order[4 * beam::kWidth];
    for (size_t c = 0; c < 2 * count_; ++c) {
      size_t place = 0;
      for (size_t j = 0; j < 2 * beam::kWidth; j += kLanes) {
        place += hn::CountTrue(D(), hn::Lt(hn::Load(D(), costs + j), all(costs[c])));
      }
      while (taken >> place & 1) ++place;
      taken |= uint64_t{1} << place;
      order[place] = c;
    }
    count_ = std::min(2 * count_, beam::kWidth);
    for (size_t p = 0; p < count_; ++p) {
      const Child& child = children[order[p]];
      float* path = next_ + p * stride_;
      add_slope(paths_ + child.parent * stride_, child.level - level(child.parent, k), path);
      path[k] = child.level;
      costs_[p] = child.cost;
    }
    std::swap(paths_, next_);
    return true;
  }

  void move_observations(Equalised& result) const {
    float weights[beam::kWidth], total = 0;
    for (size_t p = 0; p < count_; ++p) {
      total += weights[p] = std::exp((costs_[best_] - costs_[p]) / 2);
    }
    for (size_t k = 0; k < n_; ++k) {
      // The mean is taken from the best path's level, which keeps small chances exact.
      const float anchor = nearest(level(best_, k));
      float offset = 0;
      for (size_t p = 0; p < count_; ++p) offset += weights[p] * (nearest(level(p, k)) - anchor);
      const float favoured = nearest(anchor + offset / total);
      offset = anchor - favoured + offset / total;
      const float side = offset < 0 ? -1 : 1, chance = std::abs(offset) / 2;
      float& z = own(result.observation, k);
      if (nearest(z) != favoured) z = favoured;
      if (!(chance > beam::kLeastChance)) continue;
      const float llr = std::log((1 - chance) / chance);
      const float reach = 1 - llr * own(result.variance[k / parts_]) / 2;
      if (reach > side * (z - favoured)) z = favoured + side * reach;
    }
  }

  const GridProblem& problem_;
  const System& system_;
  const size_t n_, parts_, stride_;
  float *const covariance_, *const slope_, *const per_w_;
  bool* const waiting_;
  float *paths_, *next_;  // [path][unknown]
  float costs_[beam::kWidth];
  size_t lane_ = 0, count_ = 0, best_ = 0;
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
