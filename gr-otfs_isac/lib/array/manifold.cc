// Finds the axes that an array spans, and converts between headings, gains and bearings.

#include "manifold.h"

#include "core/require.h"
#include "core/vector_ops.h"
#include "hermitian.h"

#include <Eigen/Geometry>

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::Vector3d;

// Antennas this near a line or a plane count as on it. scenario/arrays.py has the same value.
constexpr double flat_wavelengths = 1.0 / 32;

// A beam is about a wavelength over the span wide. With four steps to that, a peak between two of
// them loses 5 % of its power. The coarsest step serves arrays under 2.5 wavelengths.
constexpr double steps_per_beam = 4;
constexpr double max_step = 0.1;
constexpr double max_grid_headings = 1e5; // a sphere, for an array 22 wavelengths across

/// The principal axes along which the offsets extend, as columns.
MatrixXd spanned_axes(const MatrixXd& offsets)
{
    const auto principal = eigen_decomposition((offsets.transpose() * offsets).cast<complex>());
    MatrixXd axes(3, 0);
    for (Index index = 2; index >= 0; --index) {
        Index largest = 0;
        principal.vectors.col(index).cwiseAbs().maxCoeff(&largest);
        const Vector3d axis =
            (principal.vectors.col(index) / principal.vectors(largest, index)).real().normalized();
        if ((offsets * axis).cwiseAbs().maxCoeff() > flat_wavelengths) {
            axes.conservativeResize(3, axes.cols() + 1);
            axes.rightCols<1>() = axis;
        }
    }
    return axes;
}

Eigen::VectorXcd phasors(const Eigen::VectorXd& radians)
{
    return radians.unaryExpr([](double angle) { return std::polar(1.0, angle); });
}

/// The level unit vector 90 degrees anticlockwise from a direction's azimuth.
Vector3d across(const Vector3d& direction)
{
    const double azimuth = std::atan2(direction.y(), direction.x());
    return { -std::sin(azimuth), std::cos(azimuth), 0 };
}

} // namespace

array_manifold::array_manifold(const array_settings& array, double wavelength_m)
    : d_offsets_wavelengths(array.offsets_m.size(), 3)
{
    auto& offsets = d_offsets_wavelengths;
    for (Index antenna = 0; antenna < offsets.rows(); ++antenna) {
        offsets.row(antenna) = Vector3d(array.offsets_m[antenna].data()) / wavelength_m;
    }
    require(offsets.allFinite(), "offsets_m", offsets.sum(), "finite");
    offsets.rowwise() -= offsets.colwise().mean().eval();
    d_axes = spanned_axes(offsets);
    d_is_line = d_axes.cols() == 1;
    if (d_is_line) {
        // From the first antenna toward the last.
        d_axes *= (offsets.bottomRows<1>() - offsets.row(0)).dot(d_axes.col(0)) < 0 ? -1 : 1;
    } else {
        if (array.is_level) {
            d_axes = spanned_axes(offsets * Vector3d(1, 1, 0).asDiagonal());
        }
        d_is_unit = d_axes.cols() == (array.is_level ? 2 : 3);
    }
    require(d_axes.cols() > 0, "axes spanned by offsets_m", 0, "at least 1");
    if (!d_is_line && !d_is_unit) {
        d_normal = Vector3d(d_axes.col(0))
                       .cross(array.is_level ? Vector3d(0, 0, 1) : Vector3d(d_axes.col(1)));
        d_normal *= d_normal.dot(Vector3d(array.facing.data())) < 0 ? -1 : 1;
    }
    d_radians = 2 * pi * offsets * d_axes;
    double span = 0;
    for (const auto& one : offsets.rowwise()) {
        span = std::max(span, (offsets.rowwise() - one).rowwise().norm().maxCoeff());
    }
    d_step = std::min(1 / (steps_per_beam * span), max_step);
    make_grid();
}

void array_manifold::make_grid()
{
    const double headings = 4 * pi / std::pow(d_step, freedom());
    require(headings <= max_grid_headings, "directions to search for these offsets_m", headings,
            "at most 100000");
    const auto add_ring = [&](double radius, double height) {
        const long count = std::max(std::lround(2 * pi * radius / d_step), 1L);
        for (long index = 0; index < count; ++index) {
            const auto point =
                radius * phasor(static_cast<double>(index) / static_cast<double>(count));
            d_grid.emplace_back(Vector3d(point.real(), point.imag(), height).head(d_axes.cols()));
        }
    };
    const long steps = std::lround(std::ceil((d_is_unit ? pi / 2 : 1) / d_step));
    for (long index = -steps; index <= steps; ++index) {
        const double share = static_cast<double>(index) / static_cast<double>(steps);
        if (d_axes.cols() == 1) {
            d_grid.emplace_back(heading::Constant(1, share));
        } else if (d_axes.cols() == 3) {
            add_ring(std::cos(share * pi / 2), std::sin(share * pi / 2));
        } else if (d_is_unit ? index == steps : index >= 0) {
            add_ring(share, 0);
        }
    }
    d_grid_steering.resize(antennas(), static_cast<Index>(d_grid.size()));
    for (Index index = 0; index < d_grid_steering.cols(); ++index) {
        d_grid_steering.col(index) = steering(d_grid[index]);
    }
}

Eigen::VectorXcd array_manifold::steering(const heading& from) const
{
    return phasors(d_radians * from);
}

Eigen::VectorXcd array_manifold::steering_toward(const std::array<double, 3>& direction) const
{
    return phasors(2 * pi * d_offsets_wavelengths * Vector3d(direction.data()));
}

MatrixXd array_manifold::tangents(const heading& from) const
{
    if (!d_is_unit) {
        return MatrixXd::Identity(from.size(), from.size());
    }
    if (from.size() == 2) {
        return Eigen::Vector2d(-from(1), from(0));
    }
    MatrixXd both(3, 2);
    both << across(from), Vector3d(from).cross(across(from));
    return both;
}

heading array_manifold::moved(const heading& from, const Eigen::VectorXd& step) const
{
    const heading to = from + tangents(from) * step;
    return d_is_unit || to.norm() > 1 ? to.normalized() : to;
}

Vector3d array_manifold::direction(const heading& from) const
{
    return d_axes * from + std::sqrt(std::max(1 - from.squaredNorm(), 0.0)) * d_normal;
}

bearing array_manifold::bearing_of(const heading& from, const MatrixXd& covariance) const
{
    if (d_is_line) {
        return { { d_axes(0), d_axes(1), d_axes(2) },
                 std::clamp(from(0), -1.0, 1.0),
                 covariance(0, 0) };
    }
    const Vector3d axis = across(direction(from));
    // The part of u along the normal follows from the rest. Near the array's own plane its
    // derivative has no bound, so it is taken one standard deviation away from there.
    const double along_normal =
        std::sqrt(std::max(1 - from.squaredNorm(), std::sqrt(covariance.trace())));
    const Eigen::VectorXd gradient =
        tangents(from).transpose() *
        (d_axes.transpose() * axis - axis.dot(d_normal) / along_normal * from);
    return { { axis.x(), axis.y(), 0 }, 0, gradient.dot(covariance * gradient) };
}

double array_manifold::bearing_distance(const heading& a, const heading& b) const
{
    return d_is_line ? (a - b).norm() : (direction(a) - direction(b)).head<2>().norm();
}

} // namespace gr::otfs_isac::dsp
