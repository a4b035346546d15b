// The Cholesky factor L of a small positive definite matrix, A = L L^H, in fixed storage. A fit
// solves thousands of such systems in a burst, and at these sizes a general library spends most of
// its time on setting up.

#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <complex>

namespace gr::otfs_isac::dsp {

[[gnu::always_inline]] inline double inner_product(const double* a, const double* b, size_t count)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t n = 0; n < count; ++n) {
        sum += a[n] * b[n];
    }
    return sum;
}

/// The sum of conj(a) b.
[[gnu::always_inline]] inline std::complex<double>
inner_product(const std::complex<double>* a, const std::complex<double>* b, size_t count)
{
    const auto* of_a = reinterpret_cast<const double*>(a);
    const auto* of_b = reinterpret_cast<const double*>(b);
    using pair = double __attribute__((vector_size(16), aligned(8), may_alias));
    pair alike = {}, crossed = {};
    for (size_t n = 0; n < count; ++n) {
        const pair first = *reinterpret_cast<const pair*>(of_a + 2 * n);
        const pair second = *reinterpret_cast<const pair*>(of_b + 2 * n);
        alike += first * second;
        crossed += first * pair{ second[1], second[0] };
    }
    return { alike[0] + alike[1], crossed[0] - crossed[1] };
}

template <typename Number, size_t capacity>
class cholesky
{
public:
    using matrix = std::array<std::array<Number, capacity>, capacity>;

    /// Reads the lower triangle, and adds `extra(row)` to the diagonal.
    template <typename Extra>
    [[gnu::always_inline]] void factor(const matrix& positive, size_t size, Extra extra)
    {
        d_size = size;
        for (size_t row = 0; row < size; ++row) {
            const double diagonal = std::real(positive[row][row]) + extra(row);
            double left = diagonal;
            for (size_t column = 0; column < row; ++column) {
                const Number sum =
                    positive[row][column] -
                    inner_product(d_lower[column].data(), d_lower[row].data(), column);
                d_lower[row][column] = sum * d_inverse_diagonal[column];
                left -= std::norm(d_lower[row][column]);
            }
            // Rounding may leave nothing of a pivot.
            d_inverse_diagonal[row] =
                1 / std::sqrt(std::max(left, 1e-13 * std::abs(diagonal) + 1e-30));
        }
    }

    /// values = L^-1 values
    [[gnu::always_inline]] void forward(Number* values) const
    {
        for (size_t row = 0; row < d_size; ++row) {
            Number sum = values[row];
            for (size_t column = 0; column < row; ++column) {
                sum -= d_lower[row][column] * values[column];
            }
            values[row] = sum * d_inverse_diagonal[row];
        }
    }

    /// values = L^-H values
    [[gnu::always_inline]] void backward(Number* values) const
    {
        for (size_t row = d_size; row-- > 0;) {
            const Number solved = values[row] *= d_inverse_diagonal[row];
            for (size_t column = 0; column < row; ++column) {
                values[column] -= conjugate(d_lower[row][column]) * solved;
            }
        }
    }

    /// One column of A^-1.
    std::array<Number, capacity> inverse_column(size_t column) const
    {
        std::array<Number, capacity> values{};
        values[column] = 1;
        forward(values.data());
        backward(values.data());
        return values;
    }

private:
    static double conjugate(double value) { return value; }
    static std::complex<double> conjugate(std::complex<double> value) { return std::conj(value); }

    size_t d_size = 0;
    matrix d_lower{};
    std::array<double, capacity> d_inverse_diagonal{};
};

} // namespace gr::otfs_isac::dsp
