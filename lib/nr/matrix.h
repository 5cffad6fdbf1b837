// SPDX-License-Identifier: GPL-3.0-or-later
// Small real matrices, and what is done to them one value at a time.

#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

namespace lcgnet::nr {

constexpr size_t round_up(size_t count, size_t unit) { return (count + unit - 1) / unit * unit; }

// Rows and columns are padded with zeros, so that products work on whole tiles.
class Matrix {
 public:
  static constexpr size_t kRowTile = 4, kColumnTile = 16;

  Matrix() = default;
  Matrix(size_t rows, size_t columns)
      : rows(rows),
        columns(columns),
        stride(round_up(columns, kColumnTile)),
        lines_(round_up(rows, kRowTile) * stride / 8) {}

  double* operator[](size_t row) { return reinterpret_cast<double*>(lines_.data()) + row * stride; }
  const double* operator[](size_t row) const {
    return reinterpret_cast<const double*>(lines_.data()) + row * stride;
  }

  Matrix transposed() const {
    Matrix out(columns, rows);
    for (size_t i = 0; i < rows; ++i) {
      for (size_t j = 0; j < columns; ++j) out[j][i] = (*this)[i][j];
    }
    return out;
  }

  double trace() const {
    double sum = 0;
    for (size_t i = 0; i < rows; ++i) sum += (*this)[i][i];
    return sum;
  }

  size_t rows = 0, columns = 0, stride = 0;

 private:
  struct alignas(64) CacheLine {
    double values[8];
  };
  std::vector<CacheLine> lines_;
};

// Inverts a positive definite n × n matrix in place, and returns its determinant.
inline double invert_small(double* m, size_t n) {
  double determinant = 1;
  for (size_t p = 0; p < n; ++p) {
    double* pivot = m + p * n;
    const double scale = 1 / pivot[p];
    determinant *= pivot[p];
    pivot[p] = 1;
    for (size_t j = 0; j < n; ++j) pivot[j] *= scale;
    for (double* row = m; row < m + n * n; row += n) {
      if (row == pivot) continue;
      const double factor = row[p];
      row[p] = 0;
      for (size_t j = 0; j < n; ++j) row[j] -= factor * pivot[j];
    }
  }
  return determinant;
}

// Jacobi's rotations. The symmetric matrix becomes diagonal, and the rows of `basis` turn with it.
inline void diagonalise(Matrix& m, Matrix& basis) {
  constexpr double kNegligible = 1e-5;
  for (int sweep = 0, turned = 1; turned && sweep < 30; ++sweep) {
    turned = 0;
    for (size_t p = 0; p < m.rows; ++p) {
      for (size_t q = p + 1; q < m.rows; ++q) {
        if (!(std::abs(m[p][q]) > kNegligible * (1 - std::min(m[p][p], m[q][q])))) continue;
        turned = 1;
        const double theta = (m[q][q] - m[p][p]) / (2 * m[p][q]);
        const double t =
            std::copysign(1.0, theta) / (std::abs(theta) + std::sqrt(theta * theta + 1));
        const double c = 1 / std::sqrt(t * t + 1), s = t * c;
        const auto turn = [c, s](double& a, double& b) {
          const double first = c * a - s * b;
          b = s * a + c * b;
          a = first;
        };
        for (size_t k = 0; k < m.rows; ++k) turn(m[k][p], m[k][q]);
        for (size_t k = 0; k < m.rows; ++k) turn(m[p][k], m[q][k]);
        for (size_t k = 0; k < basis.columns; ++k) turn(basis[p][k], basis[q][k]);
      }
    }
  }
}

}  // namespace lcgnet::nr
