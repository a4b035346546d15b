// Small matrices, and the Gaussian densities and inverses that the tracker needs of them.

#pragma once

#include <Eigen/Core>

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::tracking {

using vector2 = Eigen::Vector2d;
using vector3 = Eigen::Vector3d;
using vector4 = Eigen::Vector4d;
using matrix2 = Eigen::Matrix2d;
using matrix4 = Eigen::Matrix4d;
using matrix24 = Eigen::Matrix<double, 2, 4>;

constexpr double two_pi = 2 * M_PI;

inline double square(double value) { return value * value; }

inline matrix2 outer(const vector2& vector) { return vector * vector.transpose(); }

/// The covariance of independent errors with these standard deviations.
inline matrix2 covariance_of(const vector2& deviations)
{
    return deviations.cwiseAbs2().asDiagonal();
}

/// Of a covariance. It stays above zero where rounding would make it singular.
inline double determinant(const matrix2& covariance)
{
    const double diagonal = covariance(0, 0) * covariance(1, 1);
    return std::max(diagonal - square(covariance(0, 1)), 1e-12 * diagonal);
}

inline matrix2 inverted(const matrix2& covariance)
{
    matrix2 cofactors;
    cofactors << covariance(1, 1), -covariance(0, 1), -covariance(0, 1), covariance(0, 0);
    return cofactors * (1 / determinant(covariance));
}

/// It never falls to exactly zero, so that densities can be divided by their sum.
inline double normal_density(const vector2& error, const matrix2& covariance)
{
    const double inverse_volume = 1 / determinant(covariance);
    const double squared = covariance(1, 1) * square(error[0]) -
                           2 * covariance(0, 1) * error[0] * error[1] +
                           covariance(0, 0) * square(error[1]);
    return std::exp(-std::min(std::abs(squared) * inverse_volume, 400.0) / 2) *
           std::sqrt(inverse_volume) / two_pi;
}

inline double normal_density(double error, double variance)
{
    return std::exp(-std::min(square(error) / variance, 200.0) / 2) / std::sqrt(two_pi * variance);
}

/// Inverts a covariance or an information matrix by Gauss-Jordan sweeps. Eigen would use cofactors,
/// which lose all their digits for a state that is known well in only two of its four directions.
/// `note` is given each factor of the inverse's determinant.
template <typename Matrix, typename Note>
Matrix swept(const Matrix& positive_definite, Note note)
{
    Matrix matrix = positive_definite;
    Eigen::Matrix<double, Matrix::RowsAtCompileTime, 1> column, scaled;
    for (int pivot = 0; pivot < matrix.rows(); ++pivot) {
        const double scale =
            1 / std::max(matrix(pivot, pivot), 1e-15 * std::abs(positive_definite(pivot, pivot)));
        column = matrix.col(pivot);
        scaled = scale * column;
        matrix.noalias() -= scaled * column.transpose();
        matrix.col(pivot) = scaled;
        matrix.row(pivot) = scaled;
        matrix(pivot, pivot) = -scale;
        note(scale);
    }
    return -matrix;
}

struct inverse4 {
    matrix4 matrix;
    double determinant; ///< of `matrix`
};

inline inverse4 inverted(const matrix4& positive_definite)
{
    double determinant = 1;
    const matrix4 matrix = swept(positive_definite, [&](double scale) { determinant *= scale; });
    return { matrix, determinant };
}

} // namespace gr::otfs_isac::tracking
