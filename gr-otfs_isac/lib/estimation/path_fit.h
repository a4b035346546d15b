// All of a burst's paths while they are fitted, one cluster of neighbours at a time.
//
// A pass starts from the residual that the paths leave on the correlation array. That array stays
// as it is during the pass. A cluster is fitted to the residual plus its own paths as they were
// subtracted, less what the other paths have changed by since. So only changes are approximated (by
// echo_shape), and the approximation vanishes as the passes converge.

#pragma once

#include "cluster_fit.h"

namespace gr::otfs_isac::dsp {

/// Which paths are fitted together.
struct cluster_limits {
    double gap_bins;            ///< between neighbours in a chain
    size_t paths;               ///< in a chain
    size_t new_path_neighbours; ///< that are refitted with a path on trial
};

/// In a queue of strong echoes, fits of shorter chains stall far from the optimum.
constexpr cluster_limits long_chains{ 3, cluster_fit::max_paths, cluster_fit::max_paths - 1 };

/// For extended vehicles, whose echoes are too many to resolve anyway. Echoes more than two bins
/// apart correlate by under 13 %.
constexpr cluster_limits short_chains{ 2, 12, 7 };

class path_fit
{
public:
    /// The gains are those of an echo of unit energy.
    struct path : echo {
        std::optional<size_t> expected;
        bool is_gone = false;   ///< dropped in this pass, and so without gains
        double change = 0;      ///< its share of the energy of this pass's changes
        double last_change = 0; ///< the same in the pass before
    };

    explicit path_fit(const cluster_limits& limits = long_chains) : d_limits(limits) {}

    /// Forgets all paths.
    void clear();

    /// Returns its number, which holds until the next pass.
    size_t add(const echo& unit_echo, std::optional<size_t> expected);

    /// The paths as they are to be subtracted for a pass.
    std::vector<echo> echoes() const;

    /// Takes the residual that they leave.
    void begin_pass(const fit_setting& setting);

    void set_noise_power(double noise_power) { d_setting.noise_power = noise_power; }

    const std::vector<path>& paths() const { return d_paths; }
    const cluster_limits& limits() const { return d_limits; }
    size_t count() const; ///< of those that are not gone
    size_t antennas() const { return d_setting.residual->rows.size(); }
    const echo_shape& shape() const { return *d_setting.shape; }
    double distance_bins(shift a, shift b) const;
    bool covers(shift at) const { return d_setting.residual->clamped(at) == at; }

    /// The paths that must be fitted together with one at this place: its neighbours, theirs, and
    /// so on, nearest first. A chain of more than `most` is cut at a wide gap.
    std::vector<member> neighbours(shift at, size_t most) const;

    /// Places these paths in the cluster, whose signal lacks all others. It is good near `around`.
    cluster_fit& open(const std::vector<member>& members, shift around);

    /// Takes over the cluster's paths. Those of the opened ones that it has lost are gone. Its last
    /// may be new, with the next free number.
    void commit();

    /// How much less energy the paths leave unexplained than at the start of the pass.
    double improvement() const { return d_improvement; }

    /// About the energy of the difference between their echoes now and then.
    double change() const { return d_change; }

    size_t effort() const { return d_cluster.effort(); }

    /// The paths with their covariances.
    std::vector<fitted_path> described(bool with_gain_covariances);

private:
    /// A path as the residual lacks it, and as it is now.
    struct history {
        echo subtracted; ///< without gains if it is new
        echo_place subtracted_place;
        echo_place place;
        double difference = 0; ///< about the energy between the two, other paths aside
    };

    std::vector<member> chain(shift at, size_t most, bool cuts_at_gap) const;
    bool is_inside(const member& one, const std::vector<member>& members) const;
    void note_difference(size_t number);

    fit_setting d_setting;
    cluster_limits d_limits;
    std::vector<path> d_paths;
    std::vector<history> d_histories;
    cluster_fit d_cluster;
    std::vector<member> d_opened;
    double d_opened_merit = 0; ///< with the gains that they had
    double d_improvement = 0;
    double d_change = 0;
};

} // namespace gr::otfs_isac::dsp
