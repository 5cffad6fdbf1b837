// SPDX-License-Identifier: GPL-3.0-or-later
// Learns the delay profiles and the noise, and finds the modes. See lcgnet/nr/delay_profile.py.

#if defined(LCGNET_NR_DELAY_PROFILE_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_NR_DELAY_PROFILE_INL_H_
#undef LCGNET_NR_DELAY_PROFILE_INL_H_
#else
#define LCGNET_NR_DELAY_PROFILE_INL_H_
#endif

#include <numeric>

#include "constants/nr.h"
#include "nr/job.h"
#include "nr/products-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

// A layer's modes, a row for each.
struct Modes {
  std::vector<double> snrs;
  Matrix filters, paths;
};

// Rows that span the eigenvectors of m that matter: a pivoted Cholesky factor, taken through m once
// more, and made orthonormal.
HWY_MAYBE_UNUSED static Matrix strong_subspace(const Matrix& m) {
  const size_t n = m.rows;
  Matrix factor(n, n);
  std::vector<double> left(n);
  for (size_t i = 0; i < n; ++i) left[i] = m[i][i];
  size_t rank = 0;
  for (; rank < n && std::accumulate(left.begin(), left.end(), 0.0) > nr::kWeakestMode / 8;
       ++rank) {
    const size_t pivot = std::max_element(left.begin(), left.end()) - left.begin();
    double* row = factor[rank];
    mix(row, 0, 1, m[pivot], n);
    for (size_t r = 0; r < rank; ++r) mix(row, 1, -factor[r][pivot], factor[r], n);
    mix(row, 1 / std::sqrt(left[pivot]), 0, row, n);
    for (size_t i = 0; i < n; ++i) left[i] -= row[i] * row[i];
  }
  factor.rows = rank;
  Matrix basis = product(factor, m);
  for (size_t i = 0; i < rank; ++i) {
    for (size_t r = 0; r < i; ++r) mix(basis[i], 1, -dot(basis[i], basis[r], n), basis[r], n);
    mix(basis[i], 1 / std::sqrt(dot(basis[i], basis[i], n)), 0, basis[i], n);
  }
  return basis;
}

// One stream's fit. Its matrices have a row for each delay of each layer that it holds.
class StreamFit {
 public:
  StreamFit(const nr::Observations& job, size_t stream, Matrix seen)
      : job_(job), seen_(std::move(seen)) {
    for (size_t layer = 0; layer < job.layers; ++layer) {
      if (static_cast<size_t>(job.stream_of[layer]) == stream) layers.push_back(layer);
    }
    across_ = Matrix(job.count, layers.size() * job.delays);
    for (size_t i = 0; i < layers.size(); ++i) {
      const double* paths = job.paths + job.cover_of[layers[i]] * job.count * job.delays;
      for (size_t p = 0; p < job.count; ++p)
        std::copy_n(paths + p * job.delays, job.delays, across_[p] + i * job.delays);
    }
    paths_ = across_.transposed();
  }

  double energy() const { return seen_.trace() / job_.count; }

  double quiet_energy() const {
    double sum = 0;
    for (size_t p = 0; p < job_.count; ++p) {
      sum = std::inner_product(seen_[p], seen_[p] + job_.count, job_.quiet + p * job_.count, sum);
    }
    return sum;
  }

  void start(double noise) {
    const double level = std::max(energy() - noise, nr::kLeastLevel * noise) / layers.size();
    for (size_t k = 0; k < paths_.rows; ++k)
      profile_.push_back(level * job_.usual[k % job_.delays]);
  }

  void solve(double noise) {
    Matrix weighted = paths_;
    for (size_t k = 0; k < paths_.rows; ++k)
      mix(weighted[k], profile_[k], 0, paths_[k], job_.count);
    inverse = product(across_, weighted);
    for (size_t p = 0; p < job_.count; ++p) inverse[p][p] += noise;
    invert(inverse);
    filters_ = product(paths_, inverse);
  }

  // Refits the profile. Returns the part of tr(C⁻¹S) that the paths do not explain.
  double refit(double noise, double clearance) {
    const Matrix filtered = product(filters_, seen_);
    double unexplained = dot(inverse, seen_);
    for (size_t k = 0; k < paths_.rows; ++k) {
      const double known = nr::kDiscount * noise * dot(filters_[k], filters_[k], job_.count);
      const double found = dot(filters_[k], filtered[k], job_.count);
      const double expected = dot(filters_[k], paths_[k], job_.count);
      const double power = profile_[k] * std::max((found - known) / (expected - known), 0.0);
      unexplained -= profile_[k] * found;
      profile_[k] = power * power / (power + clearance);
    }
    return unexplained;
  }

  void add_usual(double share) {
    for (double* own = profile_.data(); own < profile_.data() + profile_.size();
         own += job_.delays) {
      const double total = std::accumulate(own, own + job_.delays, 0.0);
      for (size_t k = 0; k < job_.delays; ++k) own[k] += total * share * job_.usual[k];
    }
  }

  // Of the stream's i-th layer.
  Modes modes(size_t i) const {
    const size_t delays = job_.delays, first = i * delays;
    Matrix filters(delays, job_.count), paths(delays, job_.count);
    std::vector<double> roots(delays);
    for (size_t k = 0; k < delays; ++k) {
      roots[k] = std::sqrt(profile_[first + k]);
      mix(filters[k], 0, roots[k], filters_[first + k], job_.count);
      mix(paths[k], 0, roots[k], paths_[first + k], job_.count);
    }
    const Matrix shares = product(filters, paths.transposed());
    Matrix basis = strong_subspace(shares);
    Matrix reduced = product(product(basis, shares), basis.transposed());
    nr::diagonalise(reduced, basis);

    std::vector<size_t> order;
    for (size_t m = 0; m < basis.rows; ++m) {
      if (reduced[m][m] > nr::kWeakestMode) order.push_back(m);
    }
    std::sort(order.begin(), order.end(),
              [&](size_t a, size_t b) { return reduced[a][a] > reduced[b][b]; });
    Modes out{{}, {}, Matrix(order.size(), delays)};
    Matrix unbiased(order.size(), delays);
    for (size_t m = 0; m < order.size(); ++m) {
      const double share = std::min(reduced[order[m]][order[m]], 1 - 1e-9);
      out.snrs.push_back(share / (1 - share));
      mix(unbiased[m], 0, 1 / share, basis[order[m]], delays);
      for (size_t k = 0; k < delays; ++k) out.paths[m][k] = roots[k] * basis[order[m]][k];
    }
    out.filters = product(unbiased, filters);
    return out;
  }

  std::vector<size_t> layers;
  Matrix inverse;

 private:
  const nr::Observations& job_;
  Matrix seen_, paths_, across_, filters_;
  std::vector<double> profile_;
};

// Fits all streams, which share their noise. Returns its variance, or 0 if nothing was received.
HWY_MAYBE_UNUSED static double learn_profiles(const nr::Observations& job,
                                              std::vector<StreamFit>& fits) {
  double strongest = 0, noise = 0;
  for (const StreamFit& fit : fits) {
    if (!std::isfinite(fit.energy())) return 0;
    strongest = std::max(strongest, fit.energy());
    noise += fit.quiet_energy() / fits.size();
  }
  if (!(strongest > 0)) return 0;
  const double least = nr::kLeastNoise * strongest, snapshots = job.snapshots;
  noise = std::max(noise, least);
  const double clearance =
      (nr::kClearance + nr::kClearanceOfOne / std::sqrt(snapshots)) * noise / job.count;
  double unexplained = 0, expected = 0;
  for (StreamFit& fit : fits) {
    fit.start(noise);
    double left = 0;
    for (int step = 0; step < static_cast<int>(nr::kSteps); ++step) {
      fit.solve(noise);
      left = fit.refit(noise, clearance);
    }
    unexplained += left;
    expected += fit.inverse.trace();
    fit.add_usual(nr::kUsualShare / (snapshots * snapshots));
  }
  noise = std::max(unexplained / expected, least);
  for (StreamFit& fit : fits) fit.solve(noise);
  return noise;
}

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
