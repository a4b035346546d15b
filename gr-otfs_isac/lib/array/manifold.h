// The array manifold: the antennas' gains for a plane wave from each direction,
//
//   a[antenna] = exp(j 2 pi u . offset / wavelength)
//
// with u the unit vector toward the source. An array hears only the part of u along the axes that
// it spans. That part is a `heading` here: one number for a line, two for a plane, three otherwise.

#pragma once

#include <gnuradio/otfs_isac/array_settings.h>
#include <gnuradio/otfs_isac/path.h>

#include <Eigen/Core>

namespace gr::otfs_isac::dsp {

using heading = Eigen::VectorXd;

class array_manifold
{
public:
    array_manifold(const array_settings& array, double wavelength_m);

    Eigen::Index antennas() const { return d_radians.rows(); }

    /// How many numbers of a heading are free: 1 or 2.
    Eigen::Index freedom() const { return d_axes.cols() - (d_is_unit ? 1 : 0); }

    Eigen::VectorXcd steering(const heading& from) const;
    Eigen::VectorXcd steering_toward(const std::array<double, 3>& direction) const;

    /// The derivatives of the antennas' phases by the free numbers: antenna by freedom.
    Eigen::MatrixXd phase_slopes(const heading& from) const { return d_radians * tangents(from); }

    /// The heading after a step in the free numbers.
    heading moved(const heading& from, const Eigen::VectorXd& step) const;

    /// Headings that cover all directions, grid_step() apart, and a steering column for each.
    const std::vector<heading>& grid() const { return d_grid; }
    const Eigen::MatrixXcd& grid_steering() const { return d_grid_steering; }
    double grid_step() const { return d_step; }

    /// `covariance` is that of the free numbers.
    bearing bearing_of(const heading& from, const Eigen::MatrixXd& covariance) const;

    /// How far apart two headings' bearings are, in the unit of a bearing's cosine.
    double bearing_distance(const heading& a, const heading& b) const;

private:
    Eigen::MatrixXd tangents(const heading& from) const;
    Eigen::Vector3d direction(const heading& from) const;
    void make_grid();

    Eigen::MatrixXd d_offsets_wavelengths; ///< antenna by 3, from the array's middle
    Eigen::MatrixXd d_axes;                ///< 3 by the numbers of a heading
    Eigen::MatrixXd d_radians;             ///< antenna by the numbers of a heading
    Eigen::Vector3d d_normal{ 0, 0, 0 };   ///< of a flat array, on the side that it faces
    bool d_is_line = false;
    bool d_is_unit = false; ///< whether a heading is all of u, and so has a length of 1
    double d_step = 0;
    std::vector<heading> d_grid;
    Eigen::MatrixXcd d_grid_steering;
};

} // namespace gr::otfs_isac::dsp
