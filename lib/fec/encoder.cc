// SPDX-License-Identifier: GPL-3.0-or-later
// LDPC encoding (TS 38.212, 5.3.2) and rate matching, a bit to a byte.

#include <cstring>

#include "fec/code.h"
#include "simd/scratch.h"

namespace lcgnet::fec {
namespace {

using Chunk = uint8_t __attribute__((vector_size(16), aligned(1), may_alias));

class Encoder {
 public:
  Encoder(const Code& code, Scratch& scratch)
      : code_(code),
        z_(code.z),
        first_parity_(code.information_columns()),
        word_(scratch.take<uint8_t>(code.size() + sizeof(Chunk))),
        twice_(scratch.take<uint8_t>(2 * code.size() + sizeof(Chunk))) {}

  // The codeword, right at least up to position `end`.
  const uint8_t* encode(const uint8_t* bits, size_t end) {
    std::memcpy(word_, bits, code_.k);
    std::memset(word_ + code_.k, 0, first_parity_ * z_ - code_.k);
    for (size_t column = 0; column < first_parity_; ++column) repeat(column);

    // In the sum of the core rows, all parity cancels but one shift of its first column.
    uint8_t* first = word_ + first_parity_ * z_;
    std::memset(first, 0, z_);
    size_t shift = 0;
    for (size_t row = 0; row < kCoreRows; ++row) {
      add(code_.rows[row], first_parity_, first);
      for (const Edge& edge : code_.rows[row]) {
        if (edge.column == first_parity_) shift ^= edge.shift;
      }
    }
    std::rotate(first, first + (z_ - shift), first + z_);
    repeat(first_parity_);

    // Every other parity column is the last, unshifted edge of a row.
    for (size_t i = 1; i < kCoreRows || (first_parity_ + i) * z_ < end; ++i) {
      const size_t column = first_parity_ + i;
      std::memset(word_ + column * z_, 0, z_);
      add(code_.rows[i < kCoreRows ? i - 1 : i], column, word_ + column * z_);
      if (i < kCoreRows) repeat(column);
    }
    return word_;
  }

 private:
  // Any shift of a column that is written twice over can be read in one run.
  void repeat(size_t column) {
    for (size_t i : {0, 1}) std::memcpy(twice_ + (2 * column + i) * z_, word_ + column * z_, z_);
  }

  // Adds the row's edges that lie before `column`. Spoils up to a chunk after the sum.
  void add(const Row& row, size_t column, uint8_t* sum) const {
    const size_t z = z_;
    for (const Edge& edge : row) {
      if (edge.column >= column) break;
      const uint8_t* term = twice_ + 2 * edge.column * z + edge.shift;
      for (size_t i = 0; i < z; i += sizeof(Chunk)) {
        *reinterpret_cast<Chunk*>(sum + i) ^= *reinterpret_cast<const Chunk*>(term + i);
      }
    }
  }

  const Code& code_;
  const size_t z_, first_parity_;
  uint8_t *const word_, *const twice_;
};

}  // namespace

void encode(const Code& code, const uint8_t* bits, size_t count, uint8_t* sent) {
  Scratch scratch;
  Encoder encoder(code, scratch);
  uint8_t* selected = scratch.take<uint8_t>(code.longest());
  size_t end = 0;
  code.for_each_run(code.longest(),
                    [&](size_t, size_t position, size_t n) { end = std::max(end, position + n); });
  for (size_t block = 0; block < count; ++block) {
    const uint8_t* word = encoder.encode(bits + block * code.k, end);
    uint8_t* out = sent + code.offset(block);
    code.for_each_run(code.length(block), [&](size_t index, size_t position, size_t n) {
      std::memcpy((code.depth > 1 ? selected : out) + index, word + position, n);
    });
    if (code.depth > 1) interleave(selected, code.length(block), code.depth, out);
  }
}

}  // namespace lcgnet::fec
