// SPDX-License-Identifier: GPL-3.0-or-later
// One user's carrier phase and sampling clock over a frame: lcgnet/ofdm/phases.py.

#if defined(LCGNET_OFDM_PHASES_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_PHASES_INL_H_
#undef LCGNET_OFDM_PHASES_INL_H_
#else
#define LCGNET_OFDM_PHASES_INL_H_
#endif

#include "ofdm/decisions-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

// One user's values in an array of (blocks, symbols, users), from the first data symbol on.
template <class T>
struct Cells {
  T* values;
  size_t blocks, block_stride, symbol_stride;
  T& operator()(size_t block, size_t t) const {
    return values[block * block_stride + t * symbol_stride];
  }
};

class Phase {
 public:
  // Starts from the preamble's products, one for each repeat.
  Phase(const Layout& layout, size_t user, size_t symbols, const Double* products)
      : layout_(layout), user_(user), first_(layout.training), count_(symbols) {
    for (size_t r = 0; r < layout.repeats; ++r) {
      trained_ += layout.windows[layout.own_symbol(user, r)];
    }
    trained_ /= layout.repeats;
    Double pairs = 0;
    double size = 0;
    for (size_t r = 0; r < layout.repeats; ++r) {
      if (r) pairs += products[r] * std::conj(products[r - 1]);
      size += std::abs(products[r]) / layout.repeats;
    }
    const double information = size * std::pow(layout.repeats - 1, 2) + 1e-9;
    rate_ = prior_rate_ = std::arg(pairs) / layout.size;
    doubt_ = (std::min(1 / information, 1.0) + std::pow(2 * kPi * ofdm::kOffsetDeviation, 2)) /
             std::pow(layout.size, 2);
    for (size_t t = 0; t < first_ + count_; ++t) phase_.push_back(time(t) * rate_);
  }

  double offset() const { return rate_ * layout_.size / (2 * kPi); }

  // Fills the user's rotation of each symbol that it sends. `out` starts at the first of all.
  void rotation(Cells<Complex> out) const {
    for (size_t t = 0; t < first_ + count_; ++t) {
      if (!layout_.sends(t, user_)) continue;
      const V phase = all(phase_[t] - 2 * kPi * std::nearbyint(phase_[t] / (2 * kPi)));
      const V slope = all(drift_ * time(t));
      for (size_t b = 0; b < out.blocks; ++b) {
        out(b, t) = phasor(hn::MulAdd(load(&layout_.frequencies[b * kLanes]), slope, phase));
      }
    }
  }

  // `precision` has one value for each block.
  void acquire(Cells<const Complex> observed, const V* precision) {
    std::vector<double> measured(count_);
    double information = 1e-9;
    if (layout_.has_pilots[user_]) {
      std::vector<Single> products;
      for (const size_t k : layout_.pilots) {
        const float weight = lane(precision[k / kLanes], k % kLanes);
        for (size_t t = 0; t < count_; ++t) {
          const float* row = layout_.known_row(first_ + t, user_) + k;
          const Single pilot(row[0], -row[layout_.padded]);
          products.push_back(lane(observed(k / kLanes, t), k % kLanes) * pilot * weight);
          information += 2 * std::norm(pilot) * weight / count_;
        }
      }
      search_drift(products);
      measured = from_pilots(products, information);
    } else {
      information = follow(observed, precision, measured);
    }
    smooth(measured, information);
    for (size_t t = 0; t < first_; ++t) phase_[t] = time(t) * rate_;
  }

  // Refits to the decisions. `precision` has a value for each block and symbol, and `sums`
  // room for one for each symbol.
  void update(Cells<const Complex> observed, Cells<const Complex> mean, Cells<const V> precision,
              const Double* training_products, Complex* sums) {
    const double middle = middle_time();
    double squares = 0;
    for (size_t t = 0; t < count_; ++t) squares += std::pow(time(first_ + t) - middle, 2);
    clear_all(sums, count_);
    V weights[3] = {zero(), zero(), zero()}, slopes[2] = {zero(), zero()};  // times powers of k
    for (size_t b = 0; b < observed.blocks; ++b) {
      V size = zero(), slope = zero();
      for (size_t t = 0; t < count_; ++t) {
        Complex value = times(mul_conj(observed(b, t), mean(b, t)), precision(b, t));
        sums[t] = sums[t] + value;
        size = size + hn::Sqrt(power(value));
        slope = hn::MulAdd(value.im, all(time(first_ + t) - middle), slope);
      }
      const V k = load(&layout_.frequencies[b * kLanes]);
      size = size * all(2.f / count_);
      weights[0] = weights[0] + size, weights[1] = weights[1] + size * k,
      weights[2] = weights[2] + size * k * k;
      slopes[0] = slopes[0] + slope, slopes[1] = slopes[1] + slope * k;
    }
    const double information = total(weights[0]) + 1e-12, centre = total(weights[1]) / information;
    const double curvature =
        std::max(total(weights[2]) - centre * centre * information, 0.0) * squares;
    const double slope = 2 * (total(slopes[1]) - centre * total(slopes[0]));
    const double prior = std::pow(expected_drift(), -2);
    drift_ += (slope - drift_ * prior) / (curvature + prior);

    std::vector<double> measured(count_);
    for (size_t t = 0; t < count_; ++t) measured[t] = phase_[first_ + t] + std::arg(total(sums[t]));
    const double before = rate_;
    smooth(measured, information);
    Double trained = 0;
    for (size_t r = 0; r < layout_.repeats; ++r) trained += training_products[r];
    const double turn = std::arg(trained);
    for (size_t t = 0; t < first_; ++t) phase_[t] += time(t) * (rate_ - before) + turn;
  }

 private:
  double time(size_t symbol) const { return layout_.windows[symbol] - trained_; }
  double middle_time() const {
    double sum = 0;
    for (size_t t = 0; t < count_; ++t) sum += time(first_ + t);
    return sum / count_;
  }
  double expected_drift() const { return 2 * kPi * ofdm::kClockDeviation / layout_.size; }
  float pilot_frequency(size_t p) const { return layout_.frequencies[layout_.pilots[p]]; }
  static float magnitude(Single value) {
    return std::sqrt(value.real() * value.real() + value.imag() * value.imag());
  }
  static Single unit(double angle) { return std::polar(1.f, static_cast<float>(angle)); }

  // Each lane tries a drift.
  void search_drift(const std::vector<Single>& products) {
    const double expected = expected_drift();
    const double band = layout_.frequencies[layout_.bins - 1] - layout_.frequencies[0];
    const double length = layout_.windows[first_ + count_ - 1] + layout_.size;
    const int steps = std::min(4 * expected * band * length / 0.2, 200.0);
    if (!steps) return;
    std::vector<Single> pairs(products.size() - count_);
    std::vector<float> anchors(layout_.pilots.size() - 1);
    for (size_t i = 0; i < pairs.size(); ++i) {
      const Single low = products[i], high = products[i + count_];
      pairs[i] = high * std::conj(low) * (2 / (magnitude(high) + magnitude(low) + 1));
      anchors[i / count_] += magnitude(pairs[i]) * layout_.repeats / count_;
    }
    float best = -INFINITY;
    for (int first = -steps; first <= steps; first += kLanes) {
      const V deviations = hn::Iota(D(), first) * all(4.f / steps);
      V score = deviations * deviations * all(-0.5f);
      for (size_t p = 0; p < anchors.size(); ++p) {
        const V turn = deviations * all(expected * (pilot_frequency(p) - pilot_frequency(p + 1)));
        Complex sum = {all(anchors[p]), zero()};
        for (size_t t = 0; t < count_; ++t) {
          sum = sum + mul(phasor(turn * all(time(first_ + t))), spread(pairs[p * count_ + t]));
        }
        score = score + hn::Sqrt(power(sum));
      }
      for (int l = 0; l < int{kLanes} && first + l <= steps; ++l) {
        if (lane(score, l) > best) {
          best = lane(score, l), drift_ = (first + l) * 4 * expected / steps;
        }
      }
    }
  }

  std::vector<double> from_pilots(const std::vector<Single>& products, double information) {
    std::vector<Single> sums(count_);
    for (size_t first = 0; first < count_; first += kLanes) {
      const size_t lanes = std::min(kLanes, count_ - first);
      V turns = zero();
      Complex sum = nothing(), values = nothing();
      for (size_t l = 0; l < lanes; ++l) lane(turns, l) = -drift_ * time(first_ + first + l);
      for (size_t p = 0; p < layout_.pilots.size(); ++p) {
        for (size_t l = 0; l < lanes; ++l) set_lane(values, l, products[p * count_ + first + l]);
        sum = sum + mul(values, phasor(turns * all(pilot_frequency(p))));
      }
      for (size_t l = 0; l < lanes; ++l) sums[first + l] = lane(sum, l);
    }
    search_rate(sums);
    Single all_symbols = 0;
    for (size_t t = 0; t < count_; ++t) all_symbols += sums[t] *= unit(-time(first_ + t) * rate_);
    const double start = std::arg(all_symbols);
    for (Single& sum : sums) sum *= unit(-start);
    std::vector<double> measured = unwrapped(sums, information);
    for (size_t t = 0; t < count_; ++t) measured[t] += time(first_ + t) * rate_ + start;
    return measured;
  }

  // The peak of the pilots' spectrum, near what the preamble says.
  // Each lane tries a rate, outward from the preamble's for as long as one could still win.
  void search_rate(std::vector<Single> sums) {
    int points = 8;
    for (size_t count = count_; count; count /= 2) points *= 2;
    float most = 0, best = -INFINITY;
    for (size_t t = 0; t < count_; ++t) {
      most += 2 * magnitude(sums[t] *= unit(-time(first_ + t) * rate_));
    }
    const double step = 2 * kPi / (points * layout_.period), before = rate_;
    const float penalty = step * step / doubt_ / 2;
    for (int from = 0; from < points / 2 && most - penalty * from * from > best; from += kLanes) {
      const V index[2] = {hn::Iota(D(), from), all(-1) - hn::Iota(D(), from)};
      Complex turns[2] = {phasor(index[0] * all(-2 * kPi / points)),
                          phasor(index[1] * all(-2 * kPi / points))};
      Complex values[2] = {nothing(), nothing()};
      for (size_t t = count_; t-- > 0;) {
        for (int side = 0; side < 2; ++side) {
          values[side] = mul(values[side], turns[side]) + spread(sums[t]);
        }
      }
      for (int side = 0; side < 2; ++side) {
        const V score =
            hn::Sqrt(power(values[side])) * all(2) - index[side] * index[side] * all(penalty);
        if (!(highest(score) > best)) continue;
        for (size_t l = 0; l < kLanes; ++l) {
          if (lane(score, l) > best) {
            best = lane(score, l), rate_ = before + step * lane(index[side], l);
          }
        }
      }
    }
  }

  // The angles, unwrapped along an average that is too calm to slip.
  static std::vector<double> unwrapped(const std::vector<Single>& values, double information) {
    const int count = values.size(), reach = std::min<double>(30 / information, count) + 1;
    std::vector<float> window(reach + 1);
    for (int i = 0; i <= reach; ++i) window[i] = 0.5 + 0.5 * std::cos(kPi * i / (reach + 1));
    float usual = 1e-30f;
    for (const Single value : values) usual += magnitude(value) / count;
    std::vector<double> angles(count);
    double guide = 0;
    for (int t = 0; t < count; ++t) {
      Single average = 0;
      for (int i = std::max(t - reach, 0); i <= std::min(t + reach, count - 1); ++i) {
        average += values[i] * window[std::abs(i - t)];
      }
      const double step = std::arg(average) - guide;
      guide += step - 2 * kPi * std::nearbyint(step / (2 * kPi));
      const float trust = std::min(magnitude(values[t]) / usual, 1.f);
      angles[t] = guide + trust * std::arg(values[t] * std::conj(average));
    }
    return angles;
  }

  // Without pilots, a second-order loop follows the decisions. Returns a symbol's information.
  double follow(Cells<const Complex> observed, const V* precision,
                std::vector<double>& measured) const {
    double rate = prior_rate_, phase = time(first_) * rate;
    for (size_t t = 0; t < count_; ++t) {
      const double predicted = phase;
      for (int turn = 0; turn < (t < 2 ? 8 : 2); ++turn) {
        Complex sum = nothing();
        for (size_t b = 0; b < observed.blocks; ++b) {
          V doubt = zero();
          Complex turned = mul(observed(b, t), spread(unit(-phase)));
          Complex mean =
              Decider(layout_.constellations[user_], precision[b]).posterior(turned, doubt);
          sum = add_times(sum, mul_conj(turned, mean),
                          precision[b] * load(&layout_.is_data[b * kLanes]));
        }
        phase += std::arg(total(sum));
      }
      measured[t] = phase;
      rate += (phase - predicted) / std::min(time(first_ + t), 16 * layout_.period);
      phase += rate * layout_.period;
    }
    V sum = zero();
    for (size_t b = 0; b < observed.blocks; ++b) {
      sum = hn::MulAdd(precision[b], load(&layout_.is_data[b * kLanes]), sum);
    }
    return 2 * total(sum);
  }

  // Fits a line plus a random walk. A Kalman filter in each lane tries one size of its steps.
  void smooth(std::vector<double>& measured, double information) {
    const double middle = middle_time();
    double weight = 1 / doubt_, moment = prior_rate_ / doubt_;
    for (size_t t = 0; t < count_; ++t) {
      const double centred = time(first_ + t) - middle;
      weight += information * centred * centred, moment += information * centred * measured[t];
    }
    rate_ = moment / weight;
    for (size_t t = 0; t < count_; ++t) measured[t] -= (time(first_ + t) - middle) * rate_;

    double least = INFINITY, step = 0;
    for (size_t first = 0; first < ofdm::kWalkSteps; first += kLanes) {
      V steps;
      for (size_t l = 0; l < kLanes; ++l) {
        lane(steps, l) = walk_step(std::min(first + l, ofdm::kWalkSteps - 1));
      }
      V state = zero(), variance = all(1), misfit = zero(), growth = all(1), exponent = zero();
      for (size_t t = 1; t < count_; ++t) {
        const V spread = variance + steps + all(1), share = inverse(spread);
        const V surprise = all(measured[t] - measured[0]) - state;
        misfit = hn::MulAdd(surprise * surprise, share, misfit);
        variance = (variance + steps) * share;
        state = hn::MulAdd(variance, surprise, state);
        const Mask is_large = hn::Gt(growth, all(0x1p60f));
        growth = growth * spread * hn::IfThenElse(is_large, all(0x1p-60f), all(1));
        exponent = exponent + hn::IfThenElseZero(is_large, all(60));
      }
      for (size_t l = 0; l < kLanes; ++l) {
        const double cost = std::log(lane(growth, l)) + std::log(2.0) * lane(exponent, l) +
                            information * lane(misfit, l);
        if (cost < least) least = cost, step = lane(steps, l);
      }
    }
    std::vector<double> variances(count_, 1);
    for (size_t t = 1; t < count_; ++t) {
      variances[t] = 1 - 1 / (variances[t - 1] + step + 1);
      measured[t] = measured[t - 1] + variances[t] * (measured[t] - measured[t - 1]);
    }
    for (size_t t = count_ - 1; t-- > 0;) {
      measured[t] += variances[t] / (variances[t] + step) * (measured[t + 1] - measured[t]);
    }
    for (size_t t = 0; t < count_; ++t) {
      phase_[first_ + t] = measured[t] + (time(first_ + t) - middle) * rate_;
    }
  }

  static float walk_step(size_t index) {
    static const std::vector<float> steps = [] {
      std::vector<float> made;
      const double ratio = (ofdm::kMostWalk - ofdm::kLeastWalk) / (ofdm::kWalkSteps - 1.0);
      for (size_t i = 0; i < ofdm::kWalkSteps; ++i)
        made.push_back(std::pow(10, ofdm::kLeastWalk + ratio * i));
      return made;
    }();
    return steps[index];
  }

  const Layout& layout_;
  const size_t user_, first_, count_;
  double trained_ = 0, rate_, prior_rate_, doubt_, drift_ = 0;
  std::vector<double> phase_;
};

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
