// SPDX-License-Identifier: GPL-3.0-or-later
// The polynomials in time of a channel that moves within a frame: lcgnet/ofdm/motion.py.

#pragma once

#include "ofdm/layout.h"

namespace lcgnet {

// For each user, polynomials that are orthogonal over its training and the first data `symbols`.
class TimeBasis {
 public:
  TimeBasis(const Layout& layout, size_t symbols, size_t terms)
      : symbols(symbols),
        terms(terms),
        layout_(&layout),
        length_(layout.training + symbols),
        values_(terms * layout.users * length_) {
    const double count = layout.repeats + symbols, last = layout.windows[length_ - 1];
    for (size_t u = 0; u < layout.users; ++u) {
      for (size_t t = 0; t < length_; ++t) row(0, u)[t] = layout.sends(t, u);
      for (size_t j = 1; j < terms; ++j) {
        double* term = row(j, u);
        for (size_t t = 0; t < length_; ++t) term[t] = row(j - 1, u)[t] * layout.windows[t] / last;
        for (size_t i = 0; i < j; ++i) {
          const double share = dot(term, row(i, u)) / count;
          for (size_t t = 0; t < length_; ++t) term[t] -= share * row(i, u)[t];
        }
        const double size = std::sqrt(dot(term, term) / count);
        for (size_t t = 0; t < length_; ++t) term[t] /= size;
      }
    }
  }

  double operator()(size_t term, size_t symbol, size_t user) const {
    return values_[index(term, user) + symbol];
  }

  // How much of term j of an `old` basis, continued along its tangent, is in term i of this one.
  double share(size_t i, const TimeBasis& old, size_t j, size_t user) const {
    const size_t last = old.length_ - 1;
    double sum = 0;
    for (size_t t = 0; t < length_; ++t) {
      const double ahead = std::max(layout_->windows[t] - layout_->windows[last], 0);
      sum += (*this)(i, t, user) * (old(j, std::min(t, last), user) + ahead * old.slope(j, user));
    }
    return sum / (layout_->repeats + symbols);
  }

  // The basis of the next horizon, from each term's power, (terms, users).
  TimeBasis next(const std::vector<double>& powers) const {
    const Layout& layout = *layout_;
    std::vector<double> sizes(layout.users), changes(layout.users);
    for (size_t j = 0; j < terms; ++j) {
      for (size_t u = 0; u < layout.users; ++u) {
        sizes[u] += powers[j * layout.users + u];
        changes[u] += powers[j * layout.users + u] * std::pow(slope(j, u), 2);
      }
    }
    const double strongest = *std::max_element(sizes.begin(), sizes.end());
    double speed = 1e-12;
    for (size_t u = 0; u < layout.users; ++u) {
      speed = std::max(speed, std::sqrt(changes[u] / (sizes[u] + 0.1 * strongest)));
    }
    const double step =
        std::min<double>(symbols, ofdm::kHorizonTurn / speed / (layout.size + layout.prefix));
    const size_t more = std::max({1.0, step, 1.0 * layout.symbols / ofdm::kMostHorizons});
    const size_t reach = std::min(symbols + more, layout.symbols);
    const double turn = speed * layout.windows[layout.training + reach - 1];
    return TimeBasis(layout, reach,
                     std::max(2.0, std::min<double>(most_terms(layout, reach), 2.8 + turn)));
  }

  static size_t most_terms(const Layout& layout, size_t symbols) {
    return std::clamp<size_t>((symbols + layout.repeats) / 2, 2, ofdm::kMostTerms);
  }

  size_t symbols, terms;

 private:
  size_t index(size_t term, size_t user) const { return (term * layout_->users + user) * length_; }
  double* row(size_t term, size_t user) { return &values_[index(term, user)]; }
  double dot(const double* a, const double* b) const {
    double sum = 0;
    for (size_t t = 0; t < length_; ++t) sum += a[t] * b[t];
    return sum;
  }
  double slope(size_t term, size_t user) const {
    const size_t last = length_ - 1;
    return ((*this)(term, last, user) - (*this)(term, last - 1, user)) /
           (layout_->windows[last] - layout_->windows[last - 1]);
  }

  const Layout* layout_;
  size_t length_;
  std::vector<double> values_;
};

}  // namespace lcgnet
