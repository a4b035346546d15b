// The decompositions of covariance matrices. They are slow to compile, so only one file does.

#pragma once

#include <Eigen/Core>

#include <complex>

namespace gr::otfs_isac::dsp {

using complex = std::complex<double>;

struct eigen_pairs {
    Eigen::VectorXd values;   ///< rising
    Eigen::MatrixXcd vectors; ///< a column for each

    /// The matrix to this power. The values must be positive.
    Eigen::MatrixXcd power(double exponent) const;
};

eigen_pairs eigen_decomposition(const Eigen::MatrixXcd& hermitian);

/// The inverse of a positive definite matrix.
Eigen::MatrixXcd positive_inverse(const Eigen::MatrixXcd& positive);

} // namespace gr::otfs_isac::dsp
