// Eigen's solvers for Hermitian matrices.

#include "hermitian.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

namespace gr::otfs_isac::dsp {

Eigen::MatrixXcd eigen_pairs::power(double exponent) const
{
    const Eigen::MatrixXcd scaled = vectors * values.array().pow(exponent).matrix().asDiagonal();
    return scaled.lazyProduct(vectors.adjoint());
}

eigen_pairs eigen_decomposition(const Eigen::MatrixXcd& hermitian)
{
    const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> solver(hermitian);
    return { solver.eigenvalues(), solver.eigenvectors() };
}

Eigen::MatrixXcd positive_inverse(const Eigen::MatrixXcd& positive)
{
    return positive.ldlt().solve(Eigen::MatrixXcd::Identity(positive.rows(), positive.cols()));
}

} // namespace gr::otfs_isac::dsp
