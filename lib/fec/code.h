// SPDX-License-Identifier: GPL-3.0-or-later
// A lifted base graph with its rate matching, as lcgnet/fec/code_blocks.py describes it.

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace lcgnet::fec {

constexpr size_t kCoreRows = 4, kPuncturedColumns = 2, kMaxColumns = 68;
// The core rows of base graph 1 have 19 edges, and all other rows 3 to 10.
constexpr size_t kCoreDegree = 19, kMaxOtherDegree = 10;

// Check i of the row takes bit (i + shift) mod Z of the column.
struct Edge {
  size_t column, shift;
};
using Row = std::vector<Edge>;

// Positions count from the start of the whole codeword, with its punctured and filler bits.
struct Code {
  std::vector<Row> rows;
  size_t z, k;
  size_t start;                 // the position of the first bit that is sent
  size_t depth;                 // the interleaver's rows
  std::vector<size_t> offsets;  // where each code block starts among the sent bits, and their end

  size_t information_columns() const { return rows[kCoreRows].back().column - kCoreRows; }
  size_t columns() const { return information_columns() + rows.size(); }
  size_t size() const { return columns() * z; }
  size_t blocks() const { return offsets.size() - 1; }

  // Blocks are numbered through a whole batch.
  size_t offset(size_t block) const {
    return block / blocks() * offsets.back() + offsets[block % blocks()];
  }
  size_t length(size_t block) const { return offset(block + 1) - offset(block); }
  size_t longest() const {
    size_t most = 0;
    for (size_t block = 0; block < blocks(); ++block) most = std::max(most, length(block));
    return most;
  }

  // Bit selection (5.4.2.1): calls visit(index among the selected, position, count) for each run.
  template <class Visit>
  void for_each_run(size_t length, Visit visit) const {
    const size_t parity = information_columns() * z;
    for (size_t done = 0, position = start; done < length;) {
      if (position >= k && position < parity) position = parity;
      const size_t count = std::min(length - done, (position < k ? k : size()) - position);
      visit(done, position, count);
      done += count;
      position += count;
      if (position == size()) position = kPuncturedColumns * z;
    }
  }
};

// out[j][i] = in[i][j]: the bit interleaver (5.4.2.2) for `depth` rows.
template <class T>
void interleave(const T* in, size_t length, size_t depth, T* out) {
  const size_t width = length / depth;
  for (size_t i = 0; i < depth; ++i) {
#pragma GCC unroll 8
    for (size_t j = 0; j < width; ++j) out[j * depth + i] = in[i * width + j];
  }
}

struct DecodeJob {
  size_t count;                // code blocks
  const float* llrs;           // as sent
  const float* buffer;         // earlier transmissions, by position, or null
  std::vector<size_t> layers;  // the rows to use, in order
  size_t iterations;
  uint8_t* bits;
  float* posterior;  // as sent, or null
  uint8_t *parity_ok, *decided;
  int32_t* iterations_used;
};

void encode(const Code& code, const uint8_t* bits, size_t count, uint8_t* sent);
void decode(const Code& code, const DecodeJob& job);
void combine(const Code& code, const float* llrs, size_t count, float* buffer);

}  // namespace lcgnet::fec
