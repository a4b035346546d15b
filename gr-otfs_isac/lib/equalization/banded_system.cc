// Cholesky's factorization G = L L^H within a band, and Takahashi's recursion for the inverse.

#include "banded_system.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

void banded_system::reset(size_t size, size_t reach)
{
    d_size = size;
    d_width = std::min(2 * reach, size - 1);
    d_matrix.assign(size * (2 * d_width + 1), 0);
    d_inverse.resize(d_matrix.size());
    d_vector.assign(size, 0);
    d_column.resize(size);
    d_variances.resize(size);
}

void banded_system::observe(const std::vector<size_t>& unknowns, const std::vector<value>& gains,
                            value seen, double weight)
{
    for (size_t first = 0; first < unknowns.size(); ++first) {
        const size_t row = place(unknowns[first]);
        const value weighted = weight * std::conj(gains[first]);
        d_vector[row] += weighted * seen;
        for (size_t second = 0; second <= first; ++second) {
            const size_t column = place(unknowns[second]);
            const value term = weighted * gains[second];
            d_matrix[at(std::max(row, column), std::min(row, column))] +=
                row >= column ? term : std::conj(term);
        }
    }
}

void banded_system::add_prior(size_t unknown, double precision, value pull)
{
    const size_t row = place(unknown);
    d_matrix[at(row, row)] += precision;
    d_vector[row] += pull;
}

void banded_system::solve()
{
    factorize();
    substitute();
    invert_within_band();
}

/// The diagonal of L is kept as its reciprocal.
void banded_system::factorize()
{
    for (size_t row = 0; row < d_size; ++row) {
        const size_t first = row - std::min(row, d_width);
        for (size_t column = first; column <= row; ++column) {
            value rest = d_matrix[at(row, column)];
            for (size_t k = first; k < column; ++k) {
                rest -= d_matrix[at(row, k)] * std::conj(d_matrix[at(column, k)]);
            }
            d_matrix[at(row, column)] = column < row ? rest * d_matrix[at(column, column)].real()
                                                     : 1 / std::sqrt(rest.real());
        }
    }
}

void banded_system::substitute()
{
    for (size_t row = 0; row < d_size; ++row) {
        for (size_t k = row - std::min(row, d_width); k < row; ++k) {
            d_vector[row] -= d_matrix[at(row, k)] * d_vector[k];
        }
        d_vector[row] *= d_matrix[at(row, row)].real();
    }
    for (size_t row = d_size; row-- > 0;) {
        d_vector[row] *= d_matrix[at(row, row)].real();
        for (size_t k = row - std::min(row, d_width); k < row; ++k) {
            d_vector[k] -= std::conj(d_matrix[at(row, k)]) * d_vector[row];
        }
    }
}

/// With Z the inverse, Z L = L^-H is upper triangular. That gives each column of Z from the later
/// ones, and needs no entry outside the band.
void banded_system::invert_within_band()
{
    for (size_t column = d_size; column-- > 0;) {
        const size_t end = std::min(d_size, column + d_width + 1);
        const double reciprocal = d_matrix[at(column, column)].real();
        for (size_t k = column + 1; k < end; ++k) {
            d_column[k] = d_matrix[at(k, column)];
        }
        for (size_t row = end; row-- > column;) {
            value rest = row == column ? reciprocal : 0;
            for (size_t k = column + 1; k < end; ++k) {
                rest -= d_inverse[at(row, k)] * d_column[k];
            }
            d_inverse[at(row, column)] = rest * reciprocal;
            d_inverse[at(column, row)] = std::conj(rest) * reciprocal;
        }
        d_variances[column] = d_inverse[at(column, column)].real();
    }
}

} // namespace gr::otfs_isac::dsp
