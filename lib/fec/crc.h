// SPDX-License-Identifier: GPL-3.0-or-later
// Cyclic redundancy checks of up to 32 bits, on data with a bit to a byte.

#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

namespace lcgnet::fec {

class Crc {
 public:
  // The polynomial lacks its highest term.
  Crc(uint32_t polynomial, size_t width) : polynomial_(polynomial << (32 - width)), width_(width) {
    for (uint32_t byte = 0; byte < 256; ++byte) {
      uint32_t state = byte << 24;
      for (auto& table : tables_) {
        for (int i = 0; i < 8; ++i) state = step(state);
        table[byte] = state;
      }
    }
  }

  size_t width() const { return width_; }

  void parity(const uint8_t* bits, size_t count, uint8_t* out) const {
    uint32_t state = 0;
    for (; count >= 32; count -= 32, bits += 32) {
      uint32_t next = 0;
#pragma GCC unroll 4
      for (int i = 0; i < 4; ++i) {
        next ^= tables_[3 - i][(state >> (24 - 8 * i) & 255) ^ pack(bits + 8 * i)];
      }
      state = next;
    }
    for (size_t i = 0; i < count; ++i) state = step(state ^ uint32_t{bits[i]} << 31);
    for (size_t i = 0; i < width_; ++i) out[i] = state >> (31 - i) & 1;
  }

 private:
  uint32_t step(uint32_t state) const { return state << 1 ^ (state >> 31 ? polynomial_ : 0); }

  // Eight bits as a byte, the first highest.
  static uint8_t pack(const uint8_t* bits) {
    static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__);
    uint64_t word;
    std::memcpy(&word, bits, sizeof word);
    return word * 0x8040201008040201 >> 56;
  }

  uint32_t polynomial_;
  size_t width_;
  uint32_t tables_[4][256];  // the state that a byte leaves, 0 to 3 bytes later
};

}  // namespace lcgnet::fec
