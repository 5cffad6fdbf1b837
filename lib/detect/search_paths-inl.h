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

class SearchPaths {
 public:
  SearchPaths(const Job& job, const SearchTree& tree, size_t most_levels, size_t width,
              Scratch& scratch)
      : width(width),
        costs(scratch.take<V>(width)),
        n_(job.users),
        tree_(tree),
        field_(bits_for(most_levels)),
        per_word_(kHalf / field_),
        word_count_((n_ + per_word_ - 1) / per_word_),
        words_(scratch.take<VI>(word_count_ * width)),
        shifted_(scratch.take<VI>(word_count_ * width)),
        choices_(scratch.take<VI>(width)),
        parents_(scratch.take<VI>(width)),
        children_(scratch.take<V>(4 * width)),
        centres_(scratch.take<Complex>(width)),
        origins_(scratch.take<Complex>(n_)),
        slopes_(scratch.take<Complex>(n_)),
        losses_(scratch.take<Loss>(n_)) {}

  // Leaves the paths, with `costs` counted from the best one's. `means` is in the search's order.
  void find(const Complex* means) {
    for (size_t p = 0; p < width; ++p) costs[p] = all(p ? kNoPath : 0);
    for (size_t i = 0; i < n_; ++i) {
      const Branching& step = tree_.steps[i];
      const V half = step.step * all(0.5f);
      origins_[i] = {hn::MulAdd(half, step.last[0], means[i].re),
                     hn::MulAdd(half, step.last[1], means[i].im)};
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
    for (size_t p = 0; p < width; ++p) out[p] = words_[p];
    for (size_t w = 1; w < word_count_; ++w) {
      const auto own = hn::RebindMask(DI(), hn::Eq(word, all(w)));
      for (size_t p = 0; p < width; ++p)
        out[p] = hn::IfThenElse(own, words_[w * width + p], out[p]);
    }
    for (size_t p = 0; p < width; ++p) out[p] = hn::And(out[p] >> shift, all_int(both_fields()));
  }

  // The best path's level indices, in the search's order.
  void best(Complex* indices) const {
    for (size_t i = 0, w = 0; i < n_; ++w) {
      VI word = as_int(pick(reinterpret_cast<const V*>(words_ + w * width), best_));
      for (size_t f = 0; f < per_word_ && i < n_; ++f, ++i) {
        const VI mask = all_int((1 << field_) - 1);
        indices[i] = {hn::ConvertTo(D(), hn::And(word, mask)),
                      hn::ConvertTo(D(), hn::And(hn::ShiftRight<kHalf>(word), mask))};
        word = hn::ShiftRightSame(word, field_);
      }
    }
  }

  static constexpr int kHalf = 15;  // Bits of a word for each axis.
  const size_t width;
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

  // The mean of symbol i, given each path's earlier ones.
  void find_centres(size_t i, Complex centre) const {
    const Complex* row = tree_.rows + triangle(i);
    float unit = 1;
    for (size_t j = 0, f = 0; j < i; ++j, ++f, unit /= 1 << field_) {
      if (f == per_word_) f = 0, unit = 1;
      add_product(centre, row[j], origins_[j]);
      slopes_[j] = times(row[j], tree_.steps[j].step * all(unit));
    }
    for (size_t p = 0; p < width; p += kBlock) {
      Complex sums[kBlock];
      for (Complex& sum : sums) sum = centre;
      for (size_t first = 0, at = p; first < i; first += per_word_, at += width) {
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

  // Gives each path four children: the two nearest levels on each axis.
  void branch(const Branching& step) const {
    const V one = all(1), half = all(0.5f), spacing = step.step, sharpness = all(tree_.sharpness);
    const V precision = step.precision * sharpness;
    // The prior pulls a centre towards zero, and a level's cost takes that prior back.
    const V to_index =
        step.precision / (hn::Max(step.precision - one, all(search::kLeastPrecision)) * spacing);
    const VI number_mask = all_int(4 * width - 1);
    for (size_t p = 0; p < width; ++p) {
      V cost[2][2];
      VI choice = all_int(0);
      for (size_t part = 2; part-- > 0;) {
        const V centre = parts(centres_ + p)[part], middle = step.last[part] * half;
        const V low =
            hn::Max(hn::Min(hn::Floor(hn::MulAdd(centre, to_index, middle)), step.last[part] - one),
                    zero());
        V level = (low - middle) * spacing;
        for (size_t k = 0; k < 2; ++k, level += spacing) {
          const V error = level - centre;
          cost[part][k] = hn::MulSub(error * error, precision, level * level * sharpness);
        }
        choice = hn::ShiftLeft<kHalf>(choice) + hn::ConvertTo(DI(), low);
      }
      choices_[p] = choice;
      const V parent = costs[p] + all(kLift);
      cost[1][0] += parent;
      cost[1][1] = hn::IfThenElse(hn::Eq(step.last[1], zero()), all(kNoPath), cost[1][1] + parent);
      for (size_t c = 0; c < 4; ++c) {
        const VI key = hn::AndNot(number_mask, as_int(cost[0][c % 2] + cost[1][c / 2]));
        children_[c * width + p] = as_float(hn::Or(key, all_int(4 * p + c)));
      }
    }
  }

  // Keeps the best children.
  void prune(size_t i) {
    switch (width) {
      case 4:
        smallest_quarter<4>(children_);
        break;
      case 8:
        smallest_quarter<8>(children_);
        break;
      case 16:
        smallest_quarter<16>(children_);
        break;
      case 32:
        smallest_quarter<32>(children_);
        break;
      default:
        smallest_quarter<search::kMostPaths>(children_);
    }
    const V least = smallest(children_, width), dropped = smallest(children_ + width, 3 * width);
    V weight = zero();
    for (size_t c = width; c < 4 * width; ++c) weight += quick_exp(dropped - children_[c]);
    losses_[i] = {least - all(kLift) + tree_.steps[i].offset, dropped - least, weight};

    const VI path_mask = all_int(width - 1), one = all_int(1);
    const size_t newest = i / per_word_, field = i % per_word_;
    for (size_t p = 0; p < width; ++p) {
      costs[p] = children_[p] - least;
      parents_[p] = hn::And(hn::ShiftRight<2>(as_int(children_[p])), path_mask);
    }
    for (size_t w = 0; w <= newest; ++w) {
      VI *words = words_ + w * width, *next = shifted_ + w * width;
      for (size_t p = 0; p < width; ++p) {
        next[p] = w < newest || field ? as_int(pick(reinterpret_cast<const V*>(words), parents_[p]))
                                      : all_int(0);
      }
      for (size_t p = 0; w == newest && p < width; ++p) {
        const VI child = as_int(children_[p]);
        const VI choice = as_int(pick(reinterpret_cast<const V*>(choices_), parents_[p])) +
                          hn::And(child, one) + hn::ShiftLeft<kHalf - 1>(hn::And(child, one + one));
        next[p] = hn::Or(next[p], hn::ShiftLeftSame(choice, field * field_));
      }
      for (size_t p = 0; p < width; ++p) {
        words[p] = next[p];
        next[p] = hn::ShiftRight<kHalf>(next[p]);
      }
    }
    best_ = all_int(0);
    for (size_t p = 1; i + 1 == n_ && p < width; ++p) {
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
  VI *const choices_, *const parents_;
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
