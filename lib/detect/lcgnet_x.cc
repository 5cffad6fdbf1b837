// SPDX-License-Identifier: GPL-3.0-or-later
// LcgNet-X: x_network.py and x_check.py.

#include "simd/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "detect/lcgnet_x.cc"
#include "hwy/foreach_target.h"

#include "constants/x_network.h"
#include "detect/driver-inl.h"
#include "detect/x_check-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {
namespace {

struct Controls {
  V gamma, brake, momentum, alpha0, alpha1, beta0, beta1;
  V c_noise, c_misfit, c_residual, c_error, kappa, shrink;  // These are used squared.
};
static_assert(sizeof(Controls) == x_network::kControls * sizeof(V));

HWY_INLINE V square(V value) { return value * value; }
HWY_INLINE V ratio(V above, V below) { return above / (hn::Abs(above) + below); }

class LcgNetX {
 public:
  static constexpr bool kLinear = false, kProbes = true;

  LcgNetX(const Job& job, System& system, ChannelMemory& memory, Scratch& scratch,
          const XNetwork& network)
      : system_(system),
        network_(network),
        n_(job.users),
        problem_(job, system, memory, scratch),
        check_(job, system, problem_, network, memory, scratch),
        link_(*memory.take<Link>(1)),
        coupling_(memory.take<V>(n_)),
        overlap_ratio_(memory.take<V>(n_)),
        peaks_(scratch.take<V>(n_)),
        users_(scratch.take<User>(n_)),
        move_(scratch.take<Complex>(n_)),
        product_(scratch.take<Complex>(n_)) {}

  void prepare() {
    problem_.prepare();
    system_.row_energies(coupling_, peaks_, false);
    V overlap = zero(), peak = zero();
    float coarseness = 0;
    for (size_t i = 0; i < n_; ++i) {
      overlap += coupling_[i];
      coarseness += 2 / (problem_.grids[i].top + 1);
      peak = hn::Max(peak, peaks_[i]);
      overlap_ratio_[i] = ratio(coupling_[i], all(1));
    }
    link_.overlap = overlap * all(1.0f / n_);
    const float unknowns = problem_.unknowns;
    const V features[] = {all(unknowns / problem_.samples), ratio(link_.overlap, all(1)), peak,
                          all(2 / std::sqrt(unknowns)), all(coarseness / n_)};
    for (V& unit : link_.hidden) unit = zero();
    add_dense(features, network_.link_weights, link_.hidden);
    if (network_.check) check_.prepare(features, coupling_, peaks_);
    for (size_t i = 0; i < n_; ++i) coupling_[i] *= all(1.0f / HWY_MAX(n_ - 1, 1));
  }

  bool needs_energy() const { return true; }

  void detect(const Received& received, Equalised& result) {
    problem_.receive(received);
    const bool distorted = any(hn::Gt(system_.distortion, zero()));
    if (problem_.parts == 1) {
      distorted ? run_layers<1, true>(result) : run_layers<1, false>(result);
    } else {
      distorted ? run_layers<2, true>(result) : run_layers<2, false>(result);
    }
    result.deferred = exceeds(hn::Abs(outcome_.change), all(1e30f));
    if (network_.check) check_.judge(outcome_, result);
    problem_.to_unit_energy(result);
  }

 private:
  struct Link {
    V overlap, hidden[x_network::kHidden];
  };

  struct User {
    V x[2], residual[2], corrected[2], error, slope;
    V soft, gain, kept, middle[2], t[2], root[2];  // Within a layer.
  };

  struct Totals {
    V errors, slopes, softness, residual_power, misfit, least_misfit;
  };

  template <size_t kParts, bool kDistorted>
  HWY_NOINLINE void run_layers(Equalised& result) {
    totals_ = {zero(), zero(), all(1), zero(), problem_.energy, problem_.energy};
    for (size_t i = 0; i < n_; ++i) {
      Complex b = problem_.target[i];
      const V error = square(problem_.amplitude[i]) *
                      (all(problem_.grids[i].level_energy) + problem_.distortion(i));
      User& user = users_[i];
      user.x[0] = user.x[1] = user.corrected[0] = user.corrected[1] = user.slope = zero();
      user.residual[0] = b.re;
      user.residual[1] = b.im;
      user.error = error;
      totals_.errors += error;
      add_power(totals_.residual_power, b);
      clear(move_[i]);
      clear(product_[i]);
      result.observation[i].im = zero();
    }
    totals_.residual_power *= all(1.0f / problem_.unknowns);
    Mask done = no_lanes();
    for (size_t layer = 0; layer < network_.layers; ++layer) {
      if (layer) problem_.multiply(move_, product_);
      XOutcome now;
      const Controls controls = control<kParts>(layer, now);
      now.change = step_and_denoise<kParts, kDistorted>(controls, now.misfit, done, result);
      now.depth = all(layer + 1);
      V *kept = &outcome_.change, *fresh = &now.change;
      for (size_t k = 0; k < sizeof now / sizeof(V); ++k) {
        kept[k] = layer ? hn::IfThenElse(done, kept[k], fresh[k]) : fresh[k];
      }
      if (layer < x_network::kFirstExit) continue;
      done = hn::Or(done, hn::Not(hn::Gt(now.change, all(x_network::kTolerance))));
      if (hn::AllTrue(D(), done)) break;
    }
  }

  V unexplained() const {
    return hn::MulAdd(hn::Max(totals_.misfit, zero()), all(1 / problem_.samples),
                      problem_.rounding);
  }

  // Runs the controller, and brings the misfit to what it will be after the step.
  template <size_t kParts>
  HWY_INLINE Controls control(size_t layer, XOutcome& outcome) {
    V sums[3][kParts];
    for (size_t p = 0; p < kParts; ++p) sums[0][p] = sums[1][p] = sums[2][p] = zero();
    for (size_t i = 0; i < n_; ++i) {
      for (size_t p = 0; p < kParts; ++p) {
        const V move = parts(move_)[2 * i + p];
        sums[0][p] = hn::MulAdd(move, move, sums[0][p]);
        sums[1][p] = hn::MulAdd(move, parts(product_)[2 * i + p], sums[1][p]);
        sums[2][p] = hn::MulAdd(move, users_[i].residual[p], sums[2][p]);
      }
    }
    V means[3];
    for (size_t k = 0; k < 3; ++k) {
      means[k] = (sums[k][0] + sums[k][kParts - 1]) * all(0.5f / n_);
    }
    const V before = unexplained(), tiny = all(x_network::kLeastMove) * before, one = all(1),
            noise = problem_.noise;
    const V length = means[0] + tiny, curvature = hn::Max(means[1], zero()) + tiny,
            descent = means[2];
    const V slope = totals_.slopes * all(1.0f / n_), power = totals_.residual_power;
    const V rayleigh = curvature / length;
    const V ratios[] = {ratio(noise, before),
                        ratio(power, before),
                        ratio(totals_.errors * all(1.0f / n_), before),
                        ratio(length, before),
                        ratio(curvature, length),
                        ratio(slope, one),
                        ratio(slope * link_.overlap, one),
                        ratio(descent, curvature),
                        ratio(totals_.softness, one),
                        ratio(noise, hn::MulAdd(all(x_network::kLeastResidual), before, power))};
    V units[x_network::kHidden];
    for (size_t j = 0; j < x_network::kHidden; ++j) {
      units[j] = link_.hidden[j] + all(network_.hidden_bias[layer * x_network::kHidden + j]);
    }
    add_dense(ratios, network_.state_weights, units);
    for (V& unit : units) unit = hn::Max(unit, zero());
    V outputs[x_network::kControls];
    for (size_t j = 0; j < x_network::kControls; ++j) {
      outputs[j] = all(network_.control_bias[layer * x_network::kControls + j]);
    }
    add_dense(units, network_.control_weights, outputs);
    Controls controls;
    std::memcpy(static_cast<void*>(&controls), outputs, sizeof controls);

    const V gamma = controls.gamma /= hn::MulAdd(square(controls.brake), rayleigh, one);
    totals_.misfit -= all(problem_.unknowns) * gamma * (descent + descent - gamma * curvature);
    totals_.least_misfit = hn::Min(totals_.least_misfit, totals_.misfit);
    outcome.misfit = unexplained();
    outcome.least_misfit = totals_.least_misfit;
    outcome.residual_power = power;
    outcome.slope = slope;
    return controls;
  }

  // Returns the sum of squares by which the denoiser would move the levels. The work is cut into
  // short loops, so that the processor can overlap several users' divisions and roots.
  template <size_t kParts, bool kDistorted>
  HWY_INLINE V step_and_denoise(const Controls& c, V unexplained, Mask done, Equalised& result) {
    const V one = all(1);
    const V common = square(c.c_noise) * problem_.noise + square(c.c_misfit) * unexplained +
                     square(c.c_residual) * totals_.residual_power + problem_.rounding;
    const V c_error = square(c.c_error), shrink = square(c.shrink);
    const V kappa = square(square(c.kappa)) + all(x_network::kLeastKappaSquared);
    V power = zero(), change = zero(), errors = zero(), slopes = zero(), softness = zero();
    V* HWY_RESTRICT move = parts(move_);
    V* HWY_RESTRICT z = parts(product_);  // Each product gives way to its observation.

    for (size_t i = 0; i < n_; ++i) {
      User& user = users_[i];
      const V onsager = coupling_[i] * (totals_.slopes - user.slope);
      const V beta =
          clamp(hn::MulAdd(c.beta1,
                           onsager / hn::MulAdd(onsager, all(x_network::kOnsagerSaturation), one),
                           c.beta0),
                all(-1), one);
      const V alpha = hn::MulAdd(c.alpha1, overlap_ratio_[i], c.alpha0);
      for (size_t p = 0, k = 2 * i; p < kParts; ++p, ++k) {
        user.x[p] = hn::MulAdd(c.gamma, move[k], user.x[p]);
        user.residual[p] = hn::NegMulAdd(c.gamma, z[k], user.residual[p]);
        add_power(power, user.residual[p]);
        user.corrected[p] = hn::MulAdd(beta, user.corrected[p], user.residual[p]);
        z[k] = hn::MulAdd(alpha, user.corrected[p], user.x[p]) * problem_.per_amplitude[i];
        V& kept = parts(result.observation)[k];
        kept = hn::IfThenElse(done, kept, z[k]);
      }
      user.error =
          hn::MulAdd(c_error * coupling_[i], hn::Max(totals_.errors - user.error, zero()), common);
    }

    for (size_t i = 0; i < n_; ++i) {
      User& user = users_[i];
      const V distortion = kDistorted ? problem_.distortion(i) : zero();
      const V variance = hn::MulAdd(user.error, square(problem_.per_amplitude[i]), distortion);
      result.variance[i] = hn::IfThenElse(done, result.variance[i], variance);
      user.soft = square(variance) / hn::MulAdd(variance, variance, kappa);
      const V shrunk = shrink * variance;
      user.gain =
          hn::NegMulAdd(user.soft, shrunk / (all(problem_.grids[i].level_energy) + shrunk), one);
      if (kDistorted) user.kept = distortion / variance;
      softness += user.soft;
    }

    for (size_t i = 0; i < n_; ++i) {
      User& user = users_[i];
      const V top = all(problem_.grids[i].top);
      for (size_t p = 0; p < kParts; ++p) {
        const V shrunk = clamp(z[2 * i + p] * user.gain, hn::Neg(top), top);
        user.middle[p] = nearest_middle(shrunk, top);
        user.t[p] = shrunk - user.middle[p];
      }
    }

    for (size_t i = 0; i < n_; ++i) {
      User& user = users_[i];
      for (size_t p = 0; p < kParts; ++p) {
        const V bend = hn::MulAdd(one - user.soft, square(user.t[p]),
                                  user.soft + all(x_network::kLeastSoftness));
        user.root[p] = one / hn::Sqrt(bend);
      }
    }

    const V momentum = c.momentum * c.gamma;
    for (size_t i = 0; i < n_; ++i) {
      User& user = users_[i];
      V slope = zero(), moved = zero();
      for (size_t p = 0, k = 2 * i; p < kParts; ++p, ++k) {
        V mean = hn::MulAdd(user.t[p], user.root[p], user.middle[p]);
        if (kDistorted) mean = hn::MulAdd(user.kept, z[k] - mean, mean);
        const V pull = hn::MulSub(mean, problem_.amplitude[i], user.x[p]);
        add_power(moved, pull);
        move[k] = hn::MulAdd(momentum, move[k], pull);
        slope = hn::MulAdd(square(user.root[p]), user.root[p], slope);
      }
      change = hn::MulAdd(moved, square(problem_.per_amplitude[i]), change);
      slope *= user.soft * user.gain * all(1.0f / kParts);
      user.slope = kDistorted ? hn::MulAdd(user.kept, one - slope, slope) : slope;
    }

    for (size_t i = 0; i < n_; ++i) {
      User& user = users_[i];
      user.slope /= hn::MulAdd(user.slope, all(x_network::kSlopeSaturation), one);
      user.error *= user.slope;
      errors += user.error;
      slopes += user.slope;
    }
    totals_.errors = errors;
    totals_.slopes = slopes;
    totals_.softness = softness * all(x_network::kSoftnessScale / n_);
    totals_.residual_power = power * all(1.0f / problem_.unknowns);
    return change;
  }

  System& system_;
  const XNetwork& network_;
  const size_t n_;
  GridProblem problem_;
  XCheck check_;
  Link& link_;
  V *const coupling_, *const overlap_ratio_, *const peaks_;
  User* const users_;
  Complex *const move_, *const product_;
  Totals totals_;
  XOutcome outcome_;
};

void run(const Job& job, const XNetwork& settings) { Driver<LcgNetX>(job, settings).run(); }

}  // namespace
}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace lcgnet {
HWY_EXPORT(run);
void run_lcgnet_x(const Job& job, const XNetwork& settings) { LCGNET_DISPATCH(run)(job, settings); }
}  // namespace lcgnet
#endif
