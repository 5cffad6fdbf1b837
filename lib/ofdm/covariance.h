// SPDX-License-Identifier: GPL-3.0-or-later
// Covariances between antennas, and the matrices that whiten them: lcgnet/ofdm/covariance.py.

#pragma once

#include "ofdm/layout.h"

namespace lcgnet {

// A Hermitian matrix, of which the lower triangle is read.
struct Covariance {
  explicit Covariance(size_t antennas) : size(antennas), values(antennas * antennas) {}
  Double& operator()(size_t i, size_t j) { return values[i * size + j]; }
  Double operator()(size_t i, size_t j) const { return values[i * size + j]; }
  size_t size;
  std::vector<Double> values;
};

// Lower triangular matrices, row after row: `forward` whitens, and `back` is its inverse.
struct Whitener {
  std::vector<Single> forward, back;
};

// With a negative `loading`, the load just makes up for a small count.
Whitener make_whitener(const Covariance& covariance, size_t count, double loading = -1);
double colour(const Covariance& covariance, size_t count);

}  // namespace lcgnet
