// Fourier moments of a reference's coarse spectrum or envelope. They give the inner products of two
// echoes and of their derivatives in closed form.

#pragma once

#include "core/vector_ops.h"

#include <array>

namespace gr::otfs_isac::dsp {

constexpr size_t moment_bands = 16;

/// sin(x) / x and its first two derivatives, given exp(j x).
std::array<double, 3> sinc_and_slopes(double x, std::complex<double> rotation);

/// The sums of weight t^k first step^n for k = 0, 1, 2, where t rises evenly with n.
std::array<std::complex<double>, 3> power_sums(const double* weights, size_t count,
                                               double first_time, double time_step,
                                               std::complex<double> first,
                                               std::complex<double> step);

/// The integrals of x^k density(x) exp(j 2 pi x offset) over x from -1/2 to 1/2, for k = 0, 1, 2.
/// The density is even within each of its shares.
std::array<std::complex<double>, 3> even_moments(const std::array<double, moment_bands>& shares,
                                                 double offset);

} // namespace gr::otfs_isac::dsp
