// Direction of arrival: the maximum-likelihood fit of plane waves to one path's gains g,
//
//   minimize (g - sum of amplitude x a(heading))^H C^-1 (the same)
//
// with C the covariance of the gains' errors. A grid gives each start, and Gauss-Newton steps on
// all headings follow, with the amplitudes solved for at each. The variances are the Cramer-Rao
// bound at the result, widened by what the waves leave unexplained and by rival lobes of the beam.

#pragma once

#include "manifold.h"

namespace gr::otfs_isac::dsp {

struct plane_wave {
    bearing from;
    Eigen::VectorXcd gains; ///< its part of the path's
    double share = 1;       ///< of the path's energy over the noise
};

struct resolved_gains {
    std::vector<plane_wave> waves; ///< one, unless the gains clearly hold several
    double misfit = 0; ///< the share of their energy that neither one wave nor noise explains
};

resolved_gains resolve_plane_waves(const array_manifold& array, const Eigen::VectorXcd& gains,
                                   const Eigen::MatrixXcd& covariance);

} // namespace gr::otfs_isac::dsp
