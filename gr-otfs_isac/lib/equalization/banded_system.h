// A Hermitian, positive definite system of equations whose matrix is a cyclic band.

#pragma once

#include <complex>
#include <vector>

namespace gr::otfs_isac::dsp {

/// Solves G x = b, and gives the diagonal of G's inverse, in size * reach^2 operations.
class banded_system
{
public:
    using value = std::complex<double>;

    /// Sets G and b to zero. G[i, j] stays zero where i and j are over `reach` apart, cyclically.
    void reset(size_t size, size_t reach);

    /// Adds one observation `seen` = the sum of gains[i] x[unknowns[i]], plus noise of the power
    /// 1 / weight: G += weight a^H a and b += weight a^H seen.
    void observe(const std::vector<size_t>& unknowns, const std::vector<value>& gains, value seen,
                 double weight);

    /// G[unknown, unknown] += precision, and b[unknown] += pull.
    void add_prior(size_t unknown, double precision, value pull);

    void solve();

    value solution(size_t unknown) const { return d_vector[place(unknown)]; }
    double variance(size_t unknown) const { return d_variances[place(unknown)]; }

private:
    /// The order 0, size - 1, 1, size - 2, ... makes a cyclic band a plain one of twice the width.
    size_t place(size_t unknown) const
    {
        return 2 * unknown < d_size ? 2 * unknown : 2 * (d_size - unknown) - 1;
    }
    size_t at(size_t row, size_t column) const { return row * 2 * d_width + d_width + column; }
    void factorize();
    void substitute();
    void invert_within_band();

    size_t d_size = 0;
    size_t d_width = 0;           ///< of the band, on each side of the diagonal
    std::vector<value> d_matrix;  ///< the lower half of G, and then its Cholesky factor L
    std::vector<value> d_inverse; ///< of G, within the band
    std::vector<value> d_vector;  ///< b, and then x
    std::vector<value> d_column;
    std::vector<double> d_variances;
};

} // namespace gr::otfs_isac::dsp
