// The joint maximum-likelihood fit of a few neighbouring paths' delays, Doppler shifts and gains.
// It minimizes
//
//   |signal - sum of gain x echo(delay, doppler)|^2 / noise power + NIS / 2
//
// by damped Gauss-Newton on delay and Doppler, which the antennas share. The gains are solved for
// at each step (variable projection). NIS is the normalized innovation squared of the paths that
// tracks expect: their predictions are priors, which keeps overlapping echoes apart.
//
// The signal is a residual on the correlation array, plus some echoes that are put back into it or
// taken out (path_fit chooses them). All echoes have unit energy.

#pragma once

#include "cholesky.h"
#include "echo_shape.h"
#include "fitted_path.h"

namespace gr::otfs_isac::dsp {

/// A path in a cluster, and its number among all of the burst's.
struct member : guess {
    size_t number = 0;
};

/// What all fits of one pass share.
struct fit_setting {
    const correlation_array* residual = nullptr;
    const echo_shape* shape = nullptr;
    const std::vector<expected_path>* expected = nullptr;
    double noise_power = 0;
};

class cluster_fit
{
public:
    /// A step's time grows with the cube of this. Paths beyond it are held.
    static constexpr size_t max_paths = 32;

    /// Makes the signal the residual alone.
    void begin(const fit_setting& setting);

    /// Adds `sign` times an echo to the signal. The gains must last as long as they are used.
    void add_to_signal(const echo_place& at, const complex* gains, double sign);

    /// The signal's inner products with an echo, for each antenna. Valid until the next call.
    const std::vector<with_slopes>& project(shift at);

    /// Replaces the paths by these, and fits their gains alone.
    void place(const std::vector<member>& paths);

    /// Moves the paths to the best place nearby, in at most so many steps. Gives up early if
    /// the merit will clearly not reach `goal`.
    void refine(int max_steps, double goal = -HUGE_VAL);

    /// Drops a path if the others, once refined, explain all but `allowed_loss` of what it did.
    bool try_without(size_t path, double allowed_loss, int max_steps);

    const std::vector<member>& paths() const { return now().paths; }
    complex gain(size_t path, size_t antenna) const { return now().gains[antenna][path]; }

    double energy_of(size_t path) const; ///< of its echo, over all antennas

    /// Whether no echo is far stronger than the signal at its place. Huge opposite gains would
    /// magnify the errors of the model.
    bool is_plausible() const { return now().excess <= 1; }

    /// The energy that the paths explain, less what the priors hold against them.
    double merit() const { return now().merit; }

    /// How much less that would be with other gains, which are given for each path.
    double loss_with(const std::vector<const complex*>& gains) const;

    /// How much the residual would grow without a path, the others held in place.
    double explained_energy(size_t path) const;

    /// A path's squared distance from its prediction, in standard deviations.
    double nis(const guess& path) const;

    /// Writes `measured` and the covariances of a path, from the Fisher information of the cluster.
    void describe(size_t path, bool with_gain_covariance, fitted_path& out);

    /// The work done so far, in evaluations of one path.
    size_t effort() const { return d_effort; }

private:
    static constexpr size_t max_slopes = 2 * max_paths; ///< by each path's delay, then its Doppler
    using path_values = std::array<complex, max_paths>;
    using slope_values = std::array<double, max_slopes>;

    /// The best gains for some shifts, and the inner products that they come from.
    struct state {
        std::vector<member> paths;
        cholesky<complex, max_paths>::matrix gram;
        cholesky<complex, max_paths> factor;
        std::array<path_values, max_slopes> slopes_on_echoes;
        std::array<std::array<complex, max_slopes>, max_slopes> slopes_on_slopes;
        std::vector<with_slopes> on_signal;   ///< path by antenna
        std::vector<path_values> gains;       ///< of each antenna
        std::array<double, max_paths> ridges; ///< from the gains' prior, on the gram's diagonal
        double excess = 0; ///< the highest of the echoes' energies over what is plausible
        double merit = 0;
    };

    /// A prediction in bins: the path's offset from it, and the inverse of its covariance.
    struct prior {
        std::array<double, 2> offset;
        std::array<double, 3> information; ///< of delay, of both, of Doppler

        std::array<double, 2> pull() const
        {
            return { information[0] * offset[0] + information[1] * offset[1],
                     information[1] * offset[0] + information[2] * offset[1] };
        }
    };

    struct source {
        echo_place at;
        const complex* gains;
        double sign;
    };

    const state& now() const { return d_states[d_now]; }
    size_t antennas() const { return d_setting.residual->rows.size(); }
    double burst_samples() const;
    prior prior_of(const guess& path) const;
    void project(shift at, const echo_place& place, with_slopes* out) const;
    double ridge(const with_slopes* on_signal) const;
    void evaluate(state& fit, bool sets_ridges);
    void differentiate();
    slope_values damped_step(double damping);
    std::vector<complex> gain_covariance(size_t path) const;

    fit_setting d_setting;
    std::vector<source> d_sources;
    std::array<state, 2> d_states{}; ///< the best so far, and a trial
    state d_before_trial{};          ///< of try_without()
    size_t d_now = 0;
    size_t d_effort = 0;
    std::vector<with_slopes> d_projections;

    // Of the merit by the shifts, at the best state.
    bool d_is_differentiated = false;
    slope_values d_gradient{};
    cholesky<double, max_slopes>::matrix d_curvature{};
    cholesky<double, max_slopes> d_curvature_factor;
    std::optional<double> d_factored_damping; ///< with which that factor was made
    std::array<path_values, max_slopes>
        d_absorbed{}; ///< L^-1 of each slope's products with the echoes
};

} // namespace gr::otfs_isac::dsp
