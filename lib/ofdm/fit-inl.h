// SPDX-License-Identifier: GPL-3.0-or-later
// The rounds of a frame's fit: lcgnet/ofdm/fit.py.

#if defined(LCGNET_OFDM_FIT_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_FIT_INL_H_
#undef LCGNET_OFDM_FIT_INL_H_
#else
#define LCGNET_OFDM_FIT_INL_H_
#endif

#include <optional>

#include "ofdm/amplifiers-inl.h"
#include "ofdm/estimation-inl.h"
#include "ofdm/refit-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

class Fit : public Model {
 public:
  // The pilots' products go to `out` whenever the phases are acquired.
  Fit(const Grid& grid, Estimator& estimator, Smoother& smoother, const Equalised& out,
      Scratch& scratch)
      : Model(grid, estimator.h, scratch),
        noise_fit(*this, scratch),
        out_(out),
        scratch_(scratch),
        channel_fit_(*this, smoother, scratch),
        trained_(scratch.take<Complex>(blocks * users * antennas)),
        mean_(scratch.take<Complex>(blocks * stride)),
        sent_(scratch.take<Complex>(blocks * stride)),
        covariances_(scratch.take<Complex>(blocks * users * users)),
        sums_(scratch.take<Complex>(layout.symbols)),
        doubts_(scratch.take<V>(blocks * users)),
        own_(scratch.take<V>(std::max(blocks, users))),
        typical_variances_(users),
        colour_(estimator.preamble_colour()) {
    const size_t size = blocks * users * antennas;
    std::copy_n(terms, size, trained_);
    if (colour_ > ofdm::kPlainCorrelation) {
      if (Whitener whitener; estimator.under_interference(whitener)) {
        noise.set_whitener(whitener);
        std::copy_n(terms, size, trained_);
      } else {
        std::copy_n(trained_, size, terms);
        colour_ = 0;
      }
    }
    start();
  }

  void run(size_t rounds) {
    bool is_steady = false;
    for (size_t round = 0; round < rounds; ++round) {
      const auto [doubt, moved_by] = decide();
      if (is_steady && (doubt < ofdm::kSure || moved_by < ofdm::kSettled)) return;
      refit(doubt >= ofdm::kSure);
      if (round == 0 && channel_fit_.is_moving(sent_)) {
        follow();
        is_steady = true;
      } else {
        const std::vector<double> before = noise.variances;
        refit_noise();
        double step = 0;
        for (size_t a = 0; a < antennas; ++a) {
          step = std::max(step, std::abs(std::log(noise.variances[a] / before[a])));
        }
        is_steady = step < ofdm::kSteadyNoise * (round ? 1 : 3);
      }
    }
  }

  NoiseFit noise_fit;

 private:
  void follow() {
    const size_t size = blocks * users * antennas,
                 most = TimeBasis::most_terms(layout, layout.symbols);
    terms = scratch_.take<Complex>(most * size);
    Complex* next_terms = scratch_.take<Complex>(most * size);
    grams = scratch_.take<Complex>(blocks * layout.symbols * users * users);
    precisions = scratch_.take<V>(blocks * layout.symbols * users);
    std::copy_n(trained_, size, terms);
    clear_all(terms + size, size);
    channel_fit_.fix_shapes(trained_);
    basis = TimeBasis(layout, ofdm::kFirstHorizon, 2);
    while (true) {
      start();
      for (size_t round = 0; round < ofdm::kHorizonRounds; ++round) {
        const auto [doubt, moved_by] = decide();
        if (round && (doubt < 2 * ofdm::kSure || moved_by < 10 * ofdm::kSettled)) break;
        refit(false);
        refit_noise();
      }
      if (symbols() == layout.symbols) return channel_fit_.free_shapes();
      const TimeBasis next = basis.next(term_powers());
      clear_all(next_terms, next.terms * size);
      for (size_t u = 0; u < users; ++u) {
        for (size_t i = 0; i < next.terms; ++i) {
          for (size_t j = 0; j < basis.terms; ++j) {
            const V share = all(next.share(i, basis, j, u));
            for (size_t at = u * antennas; at < size; at += users * antennas) {
              Complex* to = next_terms + i * size + at;
              for (size_t a = 0; a < antennas; ++a) {
                to[a] = add_times(to[a], terms[j * size + at + a], share);
              }
            }
          }
        }
      }
      std::swap(terms, next_terms);
      basis = next;
    }
  }

  std::vector<double> term_powers() {
    std::vector<double> powers(basis.terms * users);
    for (size_t j = 0; j < basis.terms; ++j) {
      for (size_t b = 0; b < blocks; ++b) {
        std::copy_n(term(j, b), users * antennas, filters);
        noise.whiten_flat(filters, users);
        for (size_t u = 0; u < users; ++u) {
          V sum = zero();
          for (size_t a = 0; a < antennas; ++a) add_power(sum, filters[u * antennas + a]);
          powers[j * users + u] += total(sum);
        }
      }
    }
    return powers;
  }

  // Sees who is on the air and locks on to their phases, over the symbols of the basis.
  void start() {
    y = grid.values;
    distortion.assign(users, 0);
    on_air.assign(users, true);
    is_amplified = noise_fit.has_residuals = false;
    channel_fit_.forget();
    clear_all(mean_, blocks * stride);
    std::fill_n(rotation, blocks * stride, Complex{all(1), zero()});
    forget_decisions();
    match();
    for (size_t b = 0; b < blocks; ++b) observe(b);
    std::vector<Presence> heard;
    double least_noise = INFINITY;
    for (size_t u = 0; u < users; ++u) {
      heard.push_back(presence(u));
      least_noise = std::min(least_noise, heard[u].noise);
    }
    for (size_t u = 0; u < users; ++u) on_air[u] = sends_data(u, heard[u], least_noise);
    if (std::count(on_air.begin(), on_air.end(), false)) {
      forget_decisions();
      for (size_t b = 0; b < blocks; ++b) observe(b);
    }
    const std::vector<Double> products = training_products();
    phases.clear();
    for (size_t u = 0; u < users; ++u) {
      phases.emplace_back(layout, u, symbols(), &products[u * layout.repeats]);
      for (size_t b = 0; b < blocks; ++b) own_[b] = inverse(mean_variance(b, u));
      if (on_air[u]) phases[u].acquire(of_user<const Complex>(observed, u), own_);
      phases[u].rotation(of_user(rotation, u, true));
    }
    if (symbols() < layout.symbols) return;
    lock(false, out_.first_lock);
    for (size_t p = 0; p < layout.pilots.size(); ++p) {
      const size_t k = layout.pilots[p], b = k / kLanes, l = k % kLanes;
      for (size_t t = 0; t < symbols(); ++t) {
        for (size_t u = 0, i = (p * layout.symbols + t) * users; u < users; ++u, ++i) {
          Complex pilot = times(grid.known(b, first + t, u), all(on_air[u]));
          const V weight = precision_of(u)(b, t);
          Complex found[] = {
              times(mul_conj(observed[cell(b, t) + u], mul(pilot, rotation[cell(b, t) + u])),
                    weight),
              {power(pilot) * weight, zero()}};
          out_.pilots[i] = lane(found[0], l);
          out_.expected[i] = lane(found[1].re, l);
        }
      }
    }
  }

  // A user's power in the data bins, three deviations of that, and its noise.
  struct Presence {
    double found, spread, noise;
  };

  Presence presence(size_t user) const {
    V weights = zero(), excess = zero(), noise_sum = zero(), squares = zero();
    for (size_t b = 0; b < blocks; ++b) {
      for (size_t s = 0; s < systems(); ++s) {
        const V spread = variance(b, s, user), share = inverse(spread + all(1));
        const V weight = share * share * grid.data(b);
        V sum = zero();
        for (size_t t = s; t < s + span(); ++t) sum = sum + power(observed[cell(b, t) + user]);
        weights = weights + weight;
        excess = hn::MulAdd(weight, sum * all(1.f / span()) - spread, excess);
        noise_sum = hn::MulAdd(weight, spread, noise_sum);
        add_power(squares, weight * spread);
      }
    }
    const double weight = total(weights) + 1e-30;
    return {total(excess) / weight, 3 * std::sqrt(total(squares) / span()) / weight,
            total(noise_sum) / weight};
  }

  bool sends_data(size_t user, Presence heard, double least_noise) const {
    const double trained = layout.trained_bins[user] * layout.repeats;
    const bool is_weak = heard.noise * std::max(0.05, 8 * antennas / trained) > 1;
    const double share =
        (noise.is_coloured() ? 3 : 0.5) + ofdm::kStrayShare / least_noise * is_weak;
    const bool is_shown = heard.found - heard.spread > 0.1 + share * heard.noise && heard.noise < 4;
    return is_shown || (heard.found + heard.spread > 0.6 && !is_weak);
  }

  // (users, repeats)
  std::vector<Double> training_products() {
    std::vector<Double> products;
    for (size_t u = 0; u < users; ++u) {
      for (size_t r = 0; r < layout.repeats; ++r) {
        const size_t t = layout.own_symbol(u, r);
        Complex sum = nothing();
        for (size_t b = 0; b < blocks; ++b) {
          noise.weigh(b, channel(b, t) + u * antennas, 1, filters);
          Complex found = nothing();
          for (size_t a = 0; a < antennas; ++a) {
            found = found + mul_conj(samples(b, t)[a], filters[a]);
          }
          sum =
              sum + mul_conj(found, mul(grid.known(b, t, u), rotation[b * stride + t * users + u]));
        }
        products.emplace_back(total(sum));
      }
    }
    return products;
  }

  // Takes soft decisions and measures the distortion. Returns the worst user's doubt, and the
  // decisions' change, each beside the noise.
  std::pair<double, double> decide() {
    for (size_t b = 0; b < blocks; ++b) observe(b);
    double worst = 0, worst_change = 0;
    for (size_t u = 0; u < users; ++u) {
      V excess = zero(), weights = zero(), precision_sum = zero(), shares = zero(),
        changes = zero();
      const Cells<const V> precision = precision_of(u);
      for (size_t b = 0; b < blocks; ++b) {
        const V is_data = grid.data(b);
        V errors = zero(), doubts = zero(), steps = zero();
        for (size_t s = 0; s < systems() && on_air[u]; ++s) {
          // The other bins are not decided, so they must not widen the search.
          Decider decider(layout.constellations[u],
                          hn::IfThenElse(hn::Gt(is_data, zero()), precision(b, s), all(1e6f)));
          const float* known = layout.known_row(first + s, u) + b * kLanes;
          const size_t padded = layout.padded, apart = users;
          for (size_t i = cell(b, s) + u, end = i + span() * apart; i < end;
               i += apart, known += 2 * padded * apart) {
            Complex seen = {observed[i].re, observed[i].im};
            Complex mean = decider.posterior(seen, doubts);
            errors = errors + power(seen - mean);
            steps = steps + power(mean - mean_[i]);
            mean_[i] = add_times({load(known), load(known + padded)}, mean, is_data);
          }
        }
        const V spread = mean_variance(b, u), weight = is_data / spread,
                each = all(1.f / symbols());
        doubts_[b * users + u] = doubts * each * is_data;
        excess = hn::MulAdd((errors + doubts) * each - spread, weight * weight, excess);
        add_power(weights, weight);
        precision_sum = precision_sum + weight;
        changes = hn::MulAdd(steps * each, weight, changes);
        shares = hn::MulAdd(doubts_[b * users + u], weight, shares);
      }
      const float step = total(excess) / total(weights);
      distortion[u] = on_air[u] ? std::min(std::max(0.f, distortion[u] + step), 1.f) : 0;
      typical_variances_[u] = layout.data_bins / total(precision_sum);
      worst = std::max<double>(worst, total(shares) / layout.data_bins);
      worst_change = std::max<double>(worst_change, total(changes) / layout.data_bins);
    }
    return {worst, worst_change};
  }

  bool is_distorted() const {
    for (size_t u = 0; u < users; ++u) {
      if (distortion[u] > typical_variances_[u] / 2) return true;
    }
    return false;
  }

  // Divides the decisions by the observations. A bin's symbols share one variance.
  void set_prior(size_t b) {
    for (size_t u = 0; u < users; ++u) {
      if (!on_air[u]) continue;
      const V spread = mean_variance(b, u);
      const V share =
          clamp(doubts_[b * users + u] / spread, all(1e-3f) / hn::Max(spread, all(1)), all(0.8f));
      const V scale = inverse(all(1) - share);
      prior_variances[b * users + u] = share * spread * scale;
      for (size_t t = 0, i = cell(b, 0) + u; t < symbols(); ++t, i += users) {
        prior_mean[i] = times(add_times(mean_[i], observed[i], hn::Neg(share)), scale);
      }
    }
  }

  // The data symbols' posterior means go to `sent_`, and their covariances' sum to `covariances_`.
  void expect(size_t b) {
    Complex* sum = covariances_ + b * users * users;
    clear_all(sum, users * users);
    for (size_t u = 0; u < users; ++u) {
      const V prior = prior_variances[b * users + u];
      own_[u] = prior / (prior + all(distortion[u]));
      sum[u * users + u].re = own_[u] * all(distortion[u] * symbols());
    }
    for (size_t s = 0; s < systems(); ++s) {
      solve(b, s);
      for (size_t u = 0; u < users; ++u) {
        for (size_t v = 0, i = u * users; v < users; ++v, ++i) {
          sum[i] = add_times(sum[i], covariance[i], own_[u] * own_[v] * all(span()));
        }
        for (size_t i = u, at = cell(b, s); i < span() * users; i += users) {
          sent_[at + i] =
              add_times(prior_mean[at + i], mul_conj(change[i], rotation[at + i]), own_[u]);
        }
      }
    }
    for (size_t t = 0; t < first; ++t) {
      for (size_t u = 0, i = b * stride + t * users; u < users; ++u, ++i) {
        sent_[i] = mean_[i] = grid.known(b, t, u);
      }
    }
  }

  void refit(bool with_amplifiers) {
    for (size_t b = 0; b < blocks; ++b) set_prior(b), expect(b);
    if (is_amplified || (with_amplifiers && (is_distorted() || noise.is_coloured()))) {
      refit_amplifiers();
    }
    const std::vector<Double> products = training_products();
    bool leaks = false;
    for (size_t u = 0; u < users; ++u) {
      if (!on_air[u]) continue;
      phases[u].update(of_user<const Complex>(observed, u), of_user<const Complex>(mean_, u),
                       precision_of(u), &products[u * layout.repeats], sums_);
      phases[u].rotation(of_user(rotation, u, true));
      leaks |=
          std::pow(kPi * phases[u].offset(), 2) / 3 >= ofdm::kNegligible * typical_variances_[u];
    }
    for (size_t b = 0; b < blocks; ++b) {
      for (size_t i = b * stride; i < cell(b, symbols()); ++i) {
        sent_[i] = mul(is_amplified ? sent_[i] + added[i] : sent_[i], rotation[i]);
      }
    }
    y = grid.values;
    if (leaks) {
      if (!leakage_) leakage_.emplace(*this, scratch_);
      leakage_->cancel(sent_);
    }
    channel_fit_.refit(sent_, covariances_);
  }

  void refit_amplifiers() {
    if (!amplifiers_) amplifiers_.emplace(layout, blocks, scratch_);
    if (!is_amplified) clear_all(added, blocks * stride);
    is_amplified = false;
    for (size_t u = 0; u < users; ++u) {
      if (!on_air[u]) continue;
      is_amplified |= amplifiers_->refit(u, symbols(), of_user<const Complex>(mean_, u, true),
                                         of_user<const Complex>(observed, u), precision_of(u),
                                         of_user(added, u, true));
    }
  }

  void refit_noise() {
    noise_fit.refit(sent_, colour_ > ofdm::kLeastCorrelation && !is_distorted());
  }

  const Equalised& out_;
  Scratch& scratch_;
  ChannelFit channel_fit_;
  std::optional<Amplifiers> amplifiers_;
  std::optional<Leakage> leakage_;
  Complex *const trained_, *const mean_, *const sent_, *const covariances_, *const sums_;
  V *const doubts_, *const own_;
  std::vector<float> typical_variances_;
  double colour_;
};

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
