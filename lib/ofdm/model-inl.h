// SPDX-License-Identifier: GPL-3.0-or-later
// The state of a frame's fit, and what it says of the symbols: lcgnet/ofdm/model.py.
// Each lane has a bin. A system is a block's Gram matrix, for all its symbols or, if H moves, for
// one.

#if defined(LCGNET_OFDM_MODEL_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_OFDM_MODEL_INL_H_
#undef LCGNET_OFDM_MODEL_INL_H_
#else
#define LCGNET_OFDM_MODEL_INL_H_
#endif

#include "ofdm/grid-inl.h"
#include "ofdm/motion.h"
#include "ofdm/noise-inl.h"
#include "ofdm/phases-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE::uplink {

struct Model {
  Model(const Grid& grid, Complex* h, Scratch& scratch)
      : grid(grid),
        layout(grid.layout),
        blocks(grid.blocks),
        users(layout.users),
        antennas(grid.antennas),
        first(layout.training),
        stride(layout.all_symbols() * users),
        data_powers(grid.powers(first, layout.all_symbols())),
        noise(mean_powers()),
        basis(layout, layout.symbols, 1),
        y(grid.values),
        terms(h),
        grams(scratch.take<Complex>(blocks * users * users)),
        precisions(scratch.take<V>(blocks * users)),
        prior_variances(scratch.take<V>(blocks * users)),
        covariance(scratch.take<Complex>(users * users)),
        square(scratch.take<Complex>(users * users)),
        moved(scratch.take<Complex>(users * antennas)),
        filters(scratch.take<Complex>(users * antennas)),
        change(scratch.take<Complex>(stride)),
        priors(scratch.take<Complex>(stride)),
        gradient(scratch.take<Complex>(stride)),
        rest(scratch.take<Complex>(layout.all_symbols() * antennas)),
        lock_weights(scratch.take<V>(3 * blocks)) {
    for (Complex** cells : {&matched, &rotation, &prior_mean, &observed, &added}) {
      *cells = scratch.take<Complex>(blocks * stride);
    }
  }

  size_t symbols() const { return basis.symbols; }
  size_t systems() const { return basis.terms > 1 ? symbols() : 1; }
  size_t span() const { return basis.terms > 1 ? 1 : symbols(); }
  // Where a block's data symbol starts, in an array of (blocks, all symbols, users).
  size_t cell(size_t block, size_t t) const { return block * stride + (first + t) * users; }
  const Complex* samples(size_t block, size_t symbol) const {
    return y + block * grid.stride + symbol * antennas;
  }
  Complex* term(size_t j, size_t block) const {
    return terms + (j * blocks + block) * users * antennas;
  }
  Complex* gram(size_t block, size_t s) const {
    return grams + (block * systems() + s) * users * users;
  }
  V* precision(size_t block, size_t s) const {
    return precisions + (block * systems() + s) * users;
  }

  // One user's data symbols, or all its symbols.
  template <class T>
  Cells<T> of_user(T* cells, size_t user, bool with_training = false) const {
    return {cells + (with_training ? 0 : first * users) + user, blocks, stride, users};
  }
  Cells<const V> precision_of(size_t user) const {
    return {precisions + user, blocks, systems() * users, systems() > 1 ? users : 0};
  }

  // H at a symbol, (users, antennas). It lasts until the next call.
  const Complex* channel(size_t block, size_t symbol) const {
    if (basis.terms == 1) return term(0, block);
    clear_all(moved, users * antennas);
    for (size_t j = 0; j < basis.terms; ++j) {
      for (size_t u = 0; u < users; ++u) {
        const V weight = all(basis(j, symbol, u));
        const Complex* from = term(j, block) + u * antennas;
        Complex* to = moved + u * antennas;
        for (size_t a = 0; a < antennas; ++a) to[a] = add_times(to[a], from[a], weight);
      }
    }
    return moved;
  }

  // `out` becomes y − H·sent for a block's symbols from `from` to `end`. Both arrays start there.
  void subtract(size_t block, size_t from, size_t end, const Complex* sent, Complex* out) const {
    const size_t step = basis.terms > 1 ? 1 : end - from;
    for (size_t t = 0; t < end - from; t += step) {
      product<kSubtract>(rows(out + t * antennas, antennas), rows(sent + t * users, users),
                         columns(channel(block, from + t), antennas), step, antennas, users,
                         samples(block, from + t));
    }
  }

  void forget_decisions() {
    for (size_t b = 0; b < blocks; ++b) {
      clear_all(prior_mean + cell(b, 0), symbols() * users);
      for (size_t u = 0; u < users; ++u) {
        const Mask is_silent = hn::Gt(on_air[u] ? zero() : grid.data(b), zero());
        prior_variances[b * users + u] =
            hn::IfThenElse(is_silent, all(ofdm::kLeastVariance), all(1));
      }
    }
  }

  // Hᴴ R⁻¹ H and Hᴴ R⁻¹ y for the data symbols: all that the decisions depend on.
  void match() {
    for (size_t b = 0; b < blocks; ++b) {
      for (size_t s = 0; s < systems(); ++s) {
        const Complex* h = channel(b, first + s);
        noise.weigh(b, h, users, filters);
        const View<const Complex> each = rows<const Complex>(filters, antennas);
        // The transpose's lower triangle is the Gram matrix's upper one.
        product<kConjugate | kLower>(rows(square, users), rows(h, antennas), each, users, users,
                                     antennas);
        Complex* to = gram(b, s);
        for (size_t i = 0; i < users; ++i) {
          for (size_t j = 0; j <= i; ++j) {
            to[j * users + i] = square[i * users + j];
            to[i * users + j] = conjugate(square[i * users + j]);
          }
        }
        product<kConjugate>(rows(matched + cell(b, s), users),
                            rows(samples(b, first + s), antennas), each, span(), users, antennas);
      }
    }
  }

  // For one system: `covariance`, the turned prior means in `priors`, and in `change` how far the
  // posterior means lie from them.
  void solve(size_t block, size_t s) {
    const Complex* matrix = gram(block, s);
    std::copy_n(matrix, users * users, covariance);
    for (size_t u = 0; u < users; ++u) {
      V& entry = covariance[u * users + u].re;
      entry = entry + inverse(prior_variances[block * users + u] + all(distortion[u]));
    }
    invert(covariance, users, square);
    const size_t at = cell(block, s), count = span() * users;
    for (size_t i = 0; i < count; ++i) {
      priors[i] = mul(is_amplified ? prior_mean[at + i] + added[at + i] : prior_mean[at + i],
                      rotation[at + i]);
      gradient[i] = matched[at + i];
    }
    product<kSubtract>(rows(gradient, users), rows<const Complex>(priors, users),
                       rows(matrix, users), span(), users, users);
    product(rows(change, users), rows<const Complex>(gradient, users),
            rows<const Complex>(covariance, users), span(), users, users);
  }

  // Each symbol without its own prior or any bias, and the precision of that.
  void observe(size_t block) {
    for (size_t s = 0; s < systems(); ++s) {
      solve(block, s);
      const size_t at = cell(block, s);
      for (size_t u = 0; u < users; ++u) {
        V gain = zero();
        for (size_t v = 0; v < users; ++v) {
          Complex a = covariance[u * users + v], b = gram(block, s)[u * users + v];
          gain = hn::MulAdd(a.re, b.re, hn::MulAdd(a.im, b.im, gain));
        }
        const V scale = inverse(hn::Max(gain, all(1e-15f)));
        const V variance = hn::MulAdd(covariance[u * users + u].re, scale, all(distortion[u]));
        const V least = all(ofdm::kLeastVariance);
        precision(block, s)[u] = inverse(clamp(variance, least, inverse(least))) * grid.used(block);
        for (size_t i = u; i < span() * users; i += users) {
          observed[at + i] =
              add_times(prior_mean[at + i], mul_conj(change[i], rotation[at + i]), scale);
        }
      }
    }
  }

  // A user's variance in a block, averaged over the symbols.
  V mean_variance(size_t block, size_t user) const {
    V sum = zero();
    for (size_t s = 0; s < systems(); ++s) sum = sum + variance(block, s, user);
    return sum * all(1.f / systems());
  }
  V variance(size_t block, size_t s, size_t user) const {
    return inverse(hn::Max(precision(block, s)[user], all(ofdm::kLeastVariance)));
  }

  // Writes Model.lock for all data symbols. Unless `is_turned`, `observed` still has its rotation.
  void lock(bool is_turned, float* out) const {
    const size_t plane = layout.symbols * users;
    for (size_t u = 0; u < users; ++u) {
      const Points& points = layout.constellations[u];
      Decider decider(points, all(1e6f));
      Complex inverse_moment = spread(points.inverse_moment);
      for (size_t s = 0; s < systems(); ++s) {
        V weights = zero(), precision_sum = zero();
        for (size_t b = 0; b < blocks; ++b) {
          V* own = lock_weights + 3 * b;
          own[0] = grid.data(b) / variance(b, s, u);
          own[2] = own[1] = grid.data(b) / hn::MulAdd(variance(b, s, u), all(2), all(1));
          for (int order = 1; order < points.order; order *= 2) own[2] = own[2] * own[2];
          own[2] = own[2] * all(points.inverse_moment != Single());
          weights = weights + own[2], precision_sum = precision_sum + own[0];
        }
        const float weight = total(weights), share = 1 / total(precision_sum);
        for (size_t t = s; t < s + span(); ++t) {
          V values = zero(), squares = zero(), errors = zero(), powers = zero();
          for (size_t b = 0, i = cell(0, t) + u; b < blocks && on_air[u]; ++b, i += stride) {
            const V* own = lock_weights + 3 * b;
            Complex x = {observed[i].re, observed[i].im};
            if (!is_turned) x = mul_conj(x, rotation[i]);
            errors = hn::MulAdd(power(x - decider.nearest(x)), own[0], errors);
            powers = hn::MulAdd(power(x), own[0], powers);
            x = times(x, own[1]);
            for (int order = 1; order < points.order; order *= 2) x = mul(x, x);
            const V value = mul(x, inverse_moment).re;
            values = values + value;
            add_power(squares, value - own[2]);
          }
          const float found[] = {total(values), weight, total(squares), total(errors) * share,
                                 (total(powers) - layout.data_bins) * share};
          for (size_t part = 0; part < 5; ++part) {
            out[part * plane + t * users + u] = on_air[u] ? found[part] : 0;
          }
        }
      }
    }
  }

  // `rest` becomes what neither a block's data symbols nor their distortion explain. The middle
  // system comes last, so that `covariance` is its.
  void residual(size_t block) {
    for (size_t n = 1; n <= systems(); ++n) {
      const size_t s = (systems() / 2 + n) % systems();
      solve(block, s);
      for (size_t i = 0; i < span() * users; ++i) priors[i] = priors[i] + change[i];
      subtract(block, first + s, first + s + span(), priors, rest + s * antennas);
    }
  }

  const Grid& grid;
  const Layout& layout;
  const size_t blocks, users, antennas, first, stride;
  const std::vector<double> data_powers;
  Noise noise;
  TimeBasis basis;
  std::vector<Phase> phases;
  std::vector<float> distortion;
  std::vector<bool> on_air;
  bool is_amplified = false;  // whether `added` holds anything

  const Complex* y;  // the grid, less the leakage that the decisions predict
  Complex* terms;    // (terms, blocks, users, antennas)
  Complex* grams;    // (blocks, systems, users, users)
  V* precisions;     // (blocks, systems, users), and 0 in the padding
  V* const prior_variances;
  Complex *matched, *rotation, *prior_mean, *observed, *added;
  // Working memory for one block.
  Complex *const covariance, *const square, *const moved, *const filters;
  Complex *const change, *const priors, *const gradient, *const rest;
  V* const lock_weights;

 private:
  std::vector<double> mean_powers() const {
    std::vector<double> powers = grid.powers(0, first);
    for (size_t a = 0; a < antennas; ++a) {
      powers[a] = (powers[a] + data_powers[a]) / (layout.bins * layout.all_symbols());
    }
    return powers;
  }
};

}  // namespace lcgnet::HWY_NAMESPACE::uplink
HWY_AFTER_NAMESPACE();

#endif
