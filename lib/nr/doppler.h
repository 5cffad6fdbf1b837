// SPDX-License-Identifier: GPL-3.0-or-later
// Learns one layer's frequency offset and Doppler spread. See lcgnet/nr/doppler.py.

#pragma once

#include <math.h>

#include <algorithm>
#include <limits>

#include "constants/nr.h"
#include "nr/job.h"
#include "nr/matrix.h"

namespace lcgnet::nr {

struct Fading {
  size_t occasions, snapshots;
  const double *times, *weights;
  const std::vector<double>& snrs;
  const std::vector<Gain>& covariance;  // (modes, occasions, occasions)

  double lag(size_t pair) const { return times[pair / occasions] - times[pair % occasions]; }

  double offset() const {
    const size_t n = occasions;
    if (n == 1) return 0;
    std::vector<Gain> pulls(n * n);
    for (size_t i = 0; i < covariance.size(); ++i) {
      const size_t pair = i % (n * n);
      const double snr = snrs[i / (n * n)];
      pulls[pair] += snr * snr / (1 + snr) * weights[pair / n] * weights[pair % n] * covariance[i];
    }
    Gain turn = 0;
    for (size_t i = 1; i < n; ++i) turn += pulls[i * n + i - 1];
    const double first = std::arg(turn) * (n - 1) / (times[n - 1] - times[0]);
    double slope = 0, curvature = 1e-300;
    for (size_t pair = 0; pair < n * n; ++pair) {
      slope += lag(pair) * nr::times(pulls[pair], std::polar(1.0, -first * lag(pair))).imag();
      curvature += lag(pair) * lag(pair) * std::sqrt(std::norm(pulls[pair]));
    }
    return first + slope / curvature;
  }

  // The likeliest spread. `inverses` gets those of its covariances.
  double spread(double offset, double* inverses) const {
    const size_t n = occasions, pairs = n * n;
    std::vector<double> still(covariance.size()), tried(covariance.size()), jakes(pairs, 1.0);
    for (size_t pair = 0; pair < pairs; ++pair) {
      const Gain back = std::polar(1.0, -offset * lag(pair));
      for (size_t i = pair; i < still.size(); i += pairs)
        still[i] = nr::times(covariance[i], back).real();
    }
    double best = kUsualSpread, least = std::numeric_limits<double>::infinity(),
           spread = kLeastSpread;
    for (int index = 0; index < static_cast<int>(kSpreads); ++index, spread *= kSpreadStep) {
      for (size_t i = 0; i < n; ++i) {
        for (size_t j = 0; j < i; ++j)
          jakes[i * n + j] = jakes[j * n + i] = ::j0(spread * (times[i] - times[j]));
      }
      double cost = 0;
      for (size_t mode = 0; mode < snrs.size(); ++mode) {
        double* m = std::copy(jakes.begin(), jakes.end(), tried.data() + mode * pairs) - pairs;
        for (size_t i = 0; i < n; ++i) m[i * n + i] += 1 / (snrs[mode] * weights[i]);
        cost += std::log(invert_small(m, n));
        for (size_t pair = 0; pair < pairs; ++pair) cost += m[pair] * still[mode * pairs + pair];
      }
      cost = snapshots * cost + std::abs(std::log(spread / kUsualSpread));
      if (cost < least) {
        least = cost;
        best = spread;
        std::copy(tried.begin(), tried.end(), inverses);
      }
    }
    return best;
  }
};

}  // namespace lcgnet::nr
