// SPDX-License-Identifier: GPL-3.0-or-later
// The K-best search itself: search.py's find_paths, for one vector in each lane.
//
// A path's level indices are packed into a few words, so that keeping a path moves little. A
// child's number rides in the last bits of its cost, so that a sorting network can rank it.

#if defined(LCGNET_SEARCH_PATHS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_SEARCH_PATHS_INL_H_
#undef LCGNET_SEARCH_PATHS_INL_H_
#else
#define LCGNET_SEARCH_PATHS_INL_H_
#endif

#include "detect/search_tree-inl.h"
#include "simd/sort-inl.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::HWY_NAMESPACE {

constexpr int kHalf = 15;  // Bits of a word for each axis.

template <size_t kWidth>
class SearchPaths {
 public:
  SearchPaths(const Job& job, const SearchTree& tree, size_t most_levels, Scratch& scratch)
      : costs(scratch.take<V>(kWidth)),
        n_(job.users),
        tree_(tree),
        field_(bits_for(most_levels)),
        per_word_(kHalf / field_),
        word_count_((n_ + per_word_ - 1) / per_word_),
        words_(scratch.take<VI>(word_count_ * kWidth)),
        shifted_(scratch.take<VI>(word_count_ * kWidth)),
        choices_(scratch.take<VI>(kWidth)),
        children_(scratch.take<V>(4 * kWidth)),
        centres_(scratch.take<Complex>(kWidth)),
        origins_(scratch.take<Complex>(n_)),
        slopes_(scratch.take<Complex>(n_)),
        losses_(scratch.take<Loss>(n_)) {}

  // Leaves the paths, with `costs` counted from the best one's. `means` is in the search's order.
  HWY_NOINLINE void find(const Complex* means) {
    for (size_t p = 0; p < kWidth; ++p) costs[p] = all(p ? kNoPath : 0);
    for (size_t i = 0; i < n_; ++i) {
      const Branching& step = tree_.steps[i];
      const V half = step.step * all(0.5f);
      origins_[i] = {hn::MulAdd(half, step.last[0], means[i].re),
                     hn::MulAdd(half, step.last[1], means[i].im)};
      if (kWidth >= search::kFanFrom) fan_out(i);
      find_centres(i, means[i]);
      branch(step);
      prune(i);
    }
  }

  // The weight of all that was dropped or never tried, beside the best path's.
  V lost_weight() const {
    V lost = zero(), later = zero();
    const V most = all(search::kMostLogLoss);
    for (size_t i = n_; i-- > 0;) {
      const Loss& loss = losses_[i];
      lost += loss.weight * quick_exp(hn::Min(later - loss.gap, most));
      lost += tree_.steps[i].unexplored * quick_exp(clamp(later, zero(), most));
      later += loss.rise;
    }
    return lost;
  }

  // Each path's level indices at each lane's own depth: the real one, and kHalf bits up the other.
  void indices_at(V depth, VI* out) const {
    const V word = hn::Floor((depth + all(0.5f)) * all(1.0f / per_word_));
    const VI shift = hn::ConvertTo(DI(), (depth - word * all(per_word_)) * all(field_));
    for (size_t p = 0; p < kWidth; ++p) out[p] = words_[p];
    for (size_t w = 1; w < word_count_; ++w) {
      const auto own = hn::RebindMask(DI(), hn::Eq(word, all(w)));
      for (size_t p = 0; p < kWidth; ++p)
        out[p] = hn::IfThenElse(own, words_[w * kWidth + p], out[p]);
    }
    for (size_t p = 0; p < kWidth; ++p) out[p] = hn::And(out[p] >> shift, all_int(both_fields()));
  }

  // The best path's level indices, in the search's order.
  void best(Complex* indices) const {
    for (size_t i = 0, w = 0; i < n_; ++w) {
      VI word = pick_word(words_ + w * kWidth, best_);
      for (size_t f = 0; f < per_word_ && i < n_; ++f, ++i) {
        const VI mask = all_int((1 << field_) - 1);
        indices[i] = {hn::ConvertTo(D(), hn::And(word, mask)),
                      hn::ConvertTo(D(), hn::And(hn::ShiftRight<kHalf>(word), mask))};
        word = hn::ShiftRightSame(word, field_);
      }
    }
  }

  V* const costs;

 private:
  static constexpr float kNoPath = 1e32f;
  static constexpr float kLift = 1;  // At a cost of zero, a child's number would be a denormal.
  static constexpr size_t kBlock = 4;

  // Of one step: by how much the best cost rose, and the dropped children's cost and weight.
  struct Loss {
    V rise, gap, weight;
  };

  static int bits_for(size_t levels) {
    int bits = 1;
    while (size_t{1} << bits < levels) ++bits;
    return bits;
  }

  int32_t both_fields() const { return ((1 << field_) - 1) * (1 + (1 << kHalf)); }

  // Where user i has more than two levels, copies the best path over the worst three.
  void fan_out(size_t i) const {
    const Mask fans = hn::Gt(tree_.steps[i].last[0], all(1));
    for (size_t p = kWidth - 3; p < kWidth; ++p) {
      costs[p] = hn::IfThenZeroElse(fans, costs[p]);
      for (size_t at = 0, first = 0; first < i; first += per_word_, at += kWidth) {
        words_[at + p] = hn::IfThenElse(hn::RebindMask(DI(), fans), words_[at], words_[at + p]);
        shifted_[at + p] = hn::ShiftRight<kHalf>(words_[at + p]);
      }
    }
  }

  // The mean of symbol i, given each path's earlier ones.
  void find_centres(size_t i, Complex centre) const {
    const Complex* row = tree_.rows + triangle(i);
    float unit = 1;
    for (size_t j = 0, f = 0; j < i; ++j, ++f, unit /= 1 << field_) {
      if (f == per_word_) f = 0, unit = 1;
      add_product(centre, row[j], origins_[j]);
      slopes_[j] = times(row[j], tree_.steps[j].step * all(unit));
    }
    for (size_t p = 0; p < kWidth; p += kBlock) {
      Complex sums[kBlock];
      for (Complex& sum : sums) sum = centre;
      for (size_t first = 0, at = p; first < i; first += per_word_, at += kWidth) {
        VI mask = all_int((1 << field_) - 1);
        const VI factor = all_int(field_);
        for (size_t j = first, end = HWY_MIN(first + per_word_, i); j < end;
             ++j, mask = mask << factor) {
          Complex slope = slopes_[j];
          for (size_t r = 0; r < kBlock; ++r) {
            subtract_product(sums[r], slope,
                             {hn::ConvertTo(D(), hn::And(words_[at + r], mask)),
                              hn::ConvertTo(D(), hn::And(shifted_[at + r], mask))});
          }
        }
      }
      for (size_t r = 0; r < kBlock; ++r) centres_[p + r] = sums[r];
    }
  }

  // Gives each path four children: the two nearest levels on each axis. The best path and its
  // copies share out the four nearest.
  void branch(const Branching& step) const {
    const V one = all(1), half = all(0.5f), spacing = step.step, sharpness = all(tree_.sharpness);
    const V precision = step.precision * sharpness;
    // The prior pulls a centre towards zero, and a level's cost takes that prior back.
    const V to_index =
        step.precision / (hn::Max(step.precision - one, all(search::kLeastPrecision)) * spacing);
    const VI number_mask = all_int(4 * kWidth - 1);
    for (size_t p = 0; p < kWidth; ++p) {
      const bool in_fan = kWidth >= search::kFanFrom && (p == 0 || p >= kWidth - 3);
      V cost[2][2];
      VI choice = all_int(0);
      for (size_t part = 2; part-- > 0;) {
        const V centre = parts(centres_ + p)[part], middle = step.last[part] * half;
        V low =
            hn::Max(hn::Min(hn::Floor(hn::MulAdd(centre, to_index, middle)), step.last[part] - one),
                    zero());
        if (in_fan) {
          const V lowest = hn::Max(hn::Min(low - one, step.last[part] - all(3)), zero());
          low = hn::IfThenElse(hn::Gt(step.last[0], one), lowest + all(p % 4 >> part & 1 ? 2 : 0),
                               low);
        }
        V level = (low - middle) * spacing;
        for (size_t k = 0; k < 2; ++k, level += spacing) {
          const V error = level - centre;
          cost[part][k] = hn::MulSub(error * error, precision, level * level * sharpness);
        }
        if (in_fan && part) {
          // A real user has no such level. Its index must still fit its field.
          cost[1][0] = hn::IfThenElse(hn::Gt(low, step.last[1]), all(kNoPath), cost[1][0]);
          low = hn::Min(low, step.last[1]);
        }
        choice = hn::ShiftLeft<kHalf>(choice) + hn::ConvertTo(DI(), low);
      }
      choices_[p] = choice;
      const V parent = costs[p] + all(kLift);
      cost[1][0] += parent;
      cost[1][1] = hn::IfThenElse(hn::Eq(step.last[1], zero()), all(kNoPath), cost[1][1] + parent);
      for (size_t c = 0; c < 4; ++c) {
        const VI key = hn::AndNot(number_mask, as_int(cost[0][c % 2] + cost[1][c / 2]));
        children_[c * kWidth + p] = as_float(hn::Or(key, all_int(4 * p + c)));
      }
    }
  }

  static VI pick_word(const VI* words, VI path) {
    return as_int(pick_among<kWidth>(reinterpret_cast<const V*>(words), path));
  }

  // Keeps the best children.
  void prune(size_t i) {
    smallest_quarter<kWidth, kWidth >= search::kFanFrom>(children_);
    const V least = smallest(children_, kWidth), dropped = smallest(children_ + kWidth, 3 * kWidth);
    V weight = zero();
    for (size_t c = kWidth; c < 4 * kWidth; ++c) weight += quick_exp(dropped - children_[c]);
    losses_[i] = {least - all(kLift) + tree_.steps[i].offset, dropped - least, weight};

    const size_t newest = i / per_word_, field = i % per_word_;
    const VI one = all_int(1), shift = all_int(field * field_);
    for (size_t p = 0; p < kWidth; ++p) {
      costs[p] = children_[p] - least;
      VI& word = words_[newest * kWidth + p];
      word = field ? hn::Or(word, choices_[p] << shift) : choices_[p];
    }
    for (size_t w = 0; w <= newest; ++w) {
      VI *words = words_ + w * kWidth, *next = shifted_ + w * kWidth;
      for (size_t p = 0; p < kWidth; ++p) {
        const VI child = as_int(children_[p]);
        next[p] = pick_word(words, hn::ShiftRight<2>(child));
        if (w < newest) continue;
        next[p] += (hn::And(child, one) + hn::ShiftLeft<kHalf - 1>(hn::And(child, one + one)))
                   << shift;
      }
      for (size_t p = 0; p < kWidth; ++p) {
        words[p] = next[p];
        next[p] = hn::ShiftRight<kHalf>(next[p]);
      }
    }
    best_ = all_int(0);
    for (size_t p = 1; i + 1 == n_ && p < kWidth; ++p) {
      best_ = hn::IfThenElse(hn::RebindMask(DI(), hn::Eq(children_[p], least)), all_int(p), best_);
    }
  }

  // `count` is a multiple of four.
  static V smallest(const V* values, size_t count) {
    V least = values[0];
    for (size_t k = 0; k < count; k += 4) {
      least = hn::Min(
          least, hn::Min(hn::Min(values[k], values[k + 1]), hn::Min(values[k + 2], values[k + 3])));
    }
    return least;
  }

  const size_t n_;
  const SearchTree& tree_;
  const int field_;  // Bits of one index.
  const size_t per_word_, word_count_;
  VI *const words_, *const shifted_;  // [word][path]; the second holds the imaginary halves.
  VI* const choices_;
  V* const children_;
  Complex* const centres_;
  Complex* const origins_;  // Each mean, counted from the lowest level.
  Complex* const slopes_;   // Of a centre, for each earlier field as it lies in its word.
  Loss* const losses_;
  VI best_;
};

}  // namespace lcgnet::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
