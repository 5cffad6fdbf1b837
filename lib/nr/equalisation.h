// SPDX-License-Identifier: GPL-3.0-or-later
// What the equaliser takes and gives. lcgnet/nr/tiles.py describes the arrays.

#pragma once

#include "detect/job.h"
#include "nr/job.h"

namespace lcgnet::nr {

struct Equalisation {
  struct Block {
    float* llrs;
    size_t width;  // its bits on an element
  };
  Job link;  // The sizes, and each tile's channel and noise.
  size_t symbols, pitch, first, columns;
  const Value* grid;
  const int32_t *tiles, *elements;  // (symbols, columns)
  const int32_t* bits;              // of each layer's symbols
  std::vector<Block> blocks;
};

// False if single precision is not enough for some channel.
bool equalise(const Equalisation& job);

}  // namespace lcgnet::nr
