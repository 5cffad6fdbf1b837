// SPDX-License-Identifier: GPL-3.0-or-later

#include "ofdm/covariance.h"

namespace lcgnet {
namespace {

// a·conj(b), without the checks for infinities that std::complex makes.
Double times_conj(Double a, Double b) {
  return {a.real() * b.real() + a.imag() * b.imag(), a.imag() * b.real() - a.real() * b.imag()};
}
double power(Double a) { return a.real() * a.real() + a.imag() * a.imag(); }

std::vector<double> scales(const Covariance& covariance) {
  std::vector<double> roots(covariance.size);
  for (size_t i = 0; i < roots.size(); ++i) {
    roots[i] = covariance(i, i).real() > 0 ? std::sqrt(covariance(i, i).real()) : 1;
  }
  return roots;
}

// The Cholesky factor of the correlation matrix plus `load`. Under a strong source, the rounding
// of the sums may outweigh that, and the load grows until the matrix is definite.
Covariance factor(const Covariance& covariance, const std::vector<double>& scale, double load) {
  Covariance lower(covariance.size);
  for (size_t i = 0; i < lower.size; ++i) {
    double pivot = 1 + load;
    for (size_t j = 0; j < i; ++j) {
      Double sum = covariance(i, j) / (scale[i] * scale[j]);
      for (size_t k = 0; k < j; ++k) sum -= times_conj(lower(i, k), lower(j, k));
      lower(i, j) = sum / lower(j, j).real();
      pivot -= power(lower(i, j));
    }
    if (pivot < load / 2 && load < 1) return factor(covariance, scale, 3 * load);
    lower(i, i) = std::sqrt(std::max(load, pivot));
  }
  return lower;
}

}  // namespace

Whitener make_whitener(const Covariance& covariance, size_t count, double loading) {
  const size_t size = covariance.size, known = std::min(size, std::max<size_t>(count / 2, 1));
  const std::vector<double> scale = scales(covariance);
  Covariance lower = factor(covariance, scale, ofdm::kLeastLoading);
  std::vector<double> late;
  for (size_t i = known / 2; i < known; ++i) {
    late.push_back(power(lower(i, i)) / (1 - static_cast<double>(i) / count));
  }
  std::sort(late.begin(), late.end());
  const double share = loading < 0 ? static_cast<double>(size) / count : loading;
  const double load = std::max<double>(ofdm::kLeastLoading, late[(late.size() - 1) / 2] * share);
  lower = factor(covariance, scale, load);

  Whitener whitener{std::vector<Single>(size * size), std::vector<Single>(size * size)};
  std::vector<Double> column(size);  // of the inverse, conjugated
  for (size_t j = 0; j < size; ++j) {
    for (size_t i = j; i < size; ++i) {
      Double sum = i == j;
      for (size_t k = j; k < i; ++k) sum -= times_conj(column[k], lower(i, k));
      column[i] = sum / lower(i, i).real();
      whitener.forward[i * size + j] = Single(std::conj(column[i]) / scale[j]);
      whitener.back[i * size + j] = Single(lower(i, j) * scale[i]);
    }
  }
  return whitener;
}

double colour(const Covariance& covariance, size_t count) {
  if (covariance.size < 2) return 0;
  const std::vector<double> scale = scales(covariance);
  const double pairs = covariance.size * (covariance.size - 1.0);
  double sum = 0;
  for (size_t i = 0; i < covariance.size; ++i) {
    for (size_t j = 0; j < i; ++j) sum += 2 * power(covariance(i, j) / (scale[i] * scale[j]));
  }
  return sum / pairs - (1.5 + 8 / std::sqrt(pairs)) / count;
}

}  // namespace lcgnet
