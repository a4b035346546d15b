// The values that pass between detection, refinement and the report, in samples and cycles.

#pragma once

#include "channel/path_operator.h"
#include "core/shift.h"

#include <gnuradio/otfs_isac/path.h>
#include <gnuradio/otfs_isac/waveform.h>

#include <array>
#include <optional>
#include <vector>

namespace gr::otfs_isac::dsp {

/// A fit gives the delay in the middle of the burst. Reports and predictions have that at its
/// start.
inline range_migration migration_of(const waveform& shape)
{
    return { shape.sample_rate_hz() / shape.carrier_hz,
             static_cast<double>(shape.burst_samples()) / 2 };
}

/// By how much a path's delay grows from the burst's start to its middle, in samples.
inline double walk_to_middle(const waveform& shape, double doppler_cycles)
{
    const auto migration = migration_of(shape);
    return migration.drift(doppler_cycles) * migration.reference_sample;
}

/// Where a track says that its echo will be.
struct expected_path {
    shift at;
    std::array<double, 4> covariance{}; ///< of delay_samples and doppler_cycles
    double threshold = 0;               ///< the energy over the noise that confirms it
};

/// The 99.97 % gate of a chi-square variable with two degrees of freedom.
constexpr double gate_nis = 16;

/// A path to be refined, and the expected path that it stands for.
struct guess {
    shift at;
    std::optional<size_t> expected;
};

/// A path in the units and scale of an observation. `at` is the best estimate.
struct fitted_path : echo {
    std::optional<size_t> expected;
    /// What this burst says without the path's own prediction, which its track already knows.
    shift measured;
    std::array<double, 4> covariance{}; ///< of `measured`
    /// Of the gains' errors over power(), antenna by antenna. Only where bearings are wanted.
    std::vector<std::complex<double>> gain_covariance;

    // What an array adds for the report. A path may be one of several plane waves in a fitted one.
    std::optional<bearing> from;
    double share = 1;                                ///< of the fitted path's power
    std::vector<std::complex<double>> antenna_gains; ///< its own, and not whitened
};

struct fitted_paths {
    std::vector<fitted_path> paths;
    double noise_power = 0;
    bool is_on_grid = false; ///< rounded by the paper's grid search, not refined

    fitted_paths with_gains_times(double factor) const
    {
        auto scaled = *this;
        for (auto& one : scaled.paths) {
            for (auto& gain : one.gains) {
                gain *= factor;
            }
        }
        return scaled;
    }

    std::vector<guess> guesses() const
    {
        std::vector<guess> result;
        result.reserve(paths.size());
        for (const auto& one : paths) {
            result.push_back({ one.at, one.expected });
        }
        return result;
    }
};

} // namespace gr::otfs_isac::dsp
