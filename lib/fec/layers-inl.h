// SPDX-License-Identifier: GPL-3.0-or-later
// Layered belief propagation: the rows of checks are updated one after another.
//
// Short blocks are decoded in groups. With bit i of block g at i × group + g, a group is one code
// with `group` times the lifting size and shifts, and so fills the lanes.

#if defined(LCGNET_FEC_LAYERS_INL_H_) == defined(HWY_TARGET_TOGGLE)
#ifdef LCGNET_FEC_LAYERS_INL_H_
#undef LCGNET_FEC_LAYERS_INL_H_
#else
#define LCGNET_FEC_LAYERS_INL_H_
#endif

#include <cstring>

#include "fec/checks-inl.h"
#include "fec/code.h"
#include "hwy/highway.h"
#include "simd/scratch.h"

HWY_BEFORE_NAMESPACE();
namespace lcgnet::fec::HWY_NAMESPACE {

// The beliefs and messages of a group of blocks.
template <class T>
class Layers {
  using D = typename Checks<T>::D;
  using Beliefs = hn::Vec<D>;
  static constexpr size_t kLanes = Checks<T>::kLanes;

 public:
  Layers(const Code& code, const std::vector<size_t>& layers, size_t group, Scratch& scratch)
      : code_(code),
        layers_(layers),
        group_(group),
        z_(code.z * group),
        padded_(hwy::RoundUpTo(z_, kLanes)),
        pitch_(2 * padded_ + 3 * kLanes) {
    for (const size_t row : layers) edges_ += code.rows[row].size();
    beliefs_ = scratch.take<T>(code.columns() * pitch_);
    messages_ = scratch.take<T>(edges_ * padded_);
  }

  void reset() {
    std::fill_n(windows_, kMaxColumns, 0);
    std::memset(messages_, 0, edges_ * padded_ * sizeof(T));
  }

  // A column's beliefs in one run, from bit `shift` on. A vector may be spoilt after them.
  //
  // The column lies in a window that slides over room for two copies, so that a new shift moves
  // only the bits between it and the last one.
  HWY_INLINE T* column(size_t index, size_t shift = 0) {
    const D d;
    T* const base = beliefs_ + index * pitch_ + kLanes;
    const ptrdiff_t from = windows_[index], to = shift * group_, z = z_, step = kLanes;
    for (ptrdiff_t i = from; i < to; i += step) hn::StoreU(hn::LoadU(d, base + i), d, base + i + z);
    for (ptrdiff_t i = from; i > to; i -= step) {
      hn::StoreU(hn::LoadU(d, base + i - step + z), d, base + i - step);
    }
    windows_[index] = to;
    return base + to;
  }

  // One iteration. With 16 bits, gives the number of each block's checks that failed on the way.
  void iterate(size_t* failed) {
    const D d;
    Beliefs total = hn::Zero(d);
    T* messages = messages_;
    for (const size_t row : layers_) {
      const size_t degree = line_up(row);
      total = hn::Sub(total, update(degree, messages));
      messages += degree * padded_;
    }
    if constexpr (Checks<T>::kQuick) return;
    HWY_ALIGN T lanes[kLanes];
    hn::Store(total, d, lanes);
    std::fill_n(failed, group_, 0);
    for (size_t lane = 0; lane < kLanes; ++lane) failed[lane & (group_ - 1)] += lanes[lane];
  }

  // Those of `blocks`, a bit for each, whose checks all hold, with no belief at zero.
  uint64_t satisfied(uint64_t blocks) {
    const D d;
    for (size_t i = 0; blocks && i < layers_.size(); ++i) {
      const size_t degree = line_up(layers_[i]);
      for (size_t at = 0; blocks && at < z_; at += kLanes) {
        Beliefs signs = hn::Zero(d), ties = signs;
        for (size_t e = 0; e < degree; ++e) {
          const Beliefs belief = hn::LoadU(d, bits_[e] + at);
          signs = hn::Xor(signs, belief);
          ties = hn::Or(ties, hn::VecFromMask(d, hn::Eq(belief, hn::Zero(d))));
        }
        uint8_t bytes[8] = {};
        hn::StoreMaskBits(d, hn::Lt(hn::Or(signs, ties), hn::Zero(d)), bytes);
        uint64_t lanes;
        std::memcpy(&lanes, bytes, sizeof lanes);
        if (z_ - at < kLanes) lanes &= (uint64_t{1} << (z_ - at)) - 1;
        if (!lanes) continue;
        for (size_t half = kLanes / 2; half >= group_; half /= 2) lanes |= lanes >> half;
        blocks &= ~lanes;
      }
    }
    return blocks;
  }

 private:
  size_t line_up(size_t row) {
    size_t degree = 0;
    for (const Edge& edge : code_.rows[row]) bits_[degree++] = column(edge.column, edge.shift);
    return degree;
  }

  template <size_t kDegree = 3>
  HWY_INLINE Beliefs update(size_t degree, T* messages) {
    if constexpr (kDegree > kMaxOtherDegree) {
      return Checks<T>::template update<kCoreDegree>(bits_, z_, messages);
    } else {
      return degree == kDegree ? Checks<T>::template update<kDegree>(bits_, z_, messages)
                               : update<kDegree + 1>(degree, messages);
    }
  }

  const Code& code_;
  const std::vector<size_t>& layers_;
  const size_t group_, z_, padded_, pitch_;
  size_t edges_ = 0;
  T *beliefs_, *messages_;
  size_t windows_[kMaxColumns];
  T* bits_[kCoreDegree];
};

}  // namespace lcgnet::fec::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
