// One iteration of expectation propagation (EP), with the prior's mean p and variance v:
//
//   x = p + (H^H H + mu)^-1 H^H (y - H p), with mu = noise / v      LMMSE, by conjugate gradients
//   z = p + (x - p) / gain, with the error variance s               its extrinsic part
//   m, w = the mean and variance of a QAM symbol, given z and s     the posterior
//   p = (m - z w / s) / (1 - w / s), and v = w / (1 - w / s)        its extrinsic part
//
// The first iteration, with p = 0, is the LMMSE equalizer. EP takes the errors to be white. In deep
// fades they are not, and it can settle on a run of wrong symbols. Such a frame is called trapped.

#include "equalizer.h"

#include "core/multiversioned.h"
#include "core/require.h"
#include "lmmse_response.h"

#include <algorithm>
#include <climits>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// How far above its minimum a solve may stop, as a share of the residual. With many levels, what
// it leaves also shifts the decisions, and the LLRs would not state their errors.
constexpr double tolerated_excess_of_two_levels = 0.03;
constexpr double tolerated_excess_of_more = 0.003;
// A prior this far below the symbols' own variance, 40 dB, leaves nothing to iterate on.
constexpr double certain_variance = 1e-4;

// The largest of n squared Gaussian errors is near ln n. It passes ln n + 8 in 1 frame of 3000.
constexpr double outlier_margin = 8;

/// How hard expectation propagation tries.
struct effort {
    int max_solves;
    int max_steps_per_solve;
    double tolerated_noise_share; ///< for the error of the channel's batch model
};
constexpr effort coarse_effort{ 2, 3, 0.2 };
constexpr effort full_effort{ INT_MAX, 24, 0.03 };

// After one step, x still depends on the last prior, which would then confirm itself.
constexpr int min_steps_per_solve = 2;
// EP ends when an iteration gains less than half a decibel.
constexpr double settled_variance_share = 0.9;

/// For the offsets d = z - m of the symbols z from their posterior means m, the sums of |m|^2, of
/// Re(conj(m) d) and of |d|^2. Any product of two mixtures of m and z follows from these.
MULTIVERSIONED
std::array<float, 3> sum_products(const sample* means, const sample* symbols, size_t count)
{
    float mean_energy = 0;
    float cross = 0;
    float offset_energy = 0;
#pragma omp simd simdlen(16) reduction(+ : mean_energy, cross, offset_energy)
    for (size_t n = 0; n < 2 * count; ++n) {
        const float mean = parts(means)[n];
        const float offset = parts(symbols)[n] - mean;
        mean_energy += mean * mean;
        cross += mean * offset;
        offset_energy += offset * offset;
    }
    return { mean_energy, cross, offset_energy };
}

/// The variance of the symbols' errors without their outliers, which would else raise the very
/// limit that they are judged by. It errs upward, by more than the spread of a median of 256.
double typical_variance(const sample* symbols, const sample* means, size_t count)
{
    std::vector<float> squares;
    for (size_t cell = 0; cell < count; cell += count / 256 | 1U) {
        squares.push_back(std::norm(symbols[cell] - means[cell]));
    }
    const auto median = squares.begin() + static_cast<long>(squares.size() / 2);
    std::nth_element(squares.begin(), median, squares.end());
    return 1.5 * *median / std::log(2);
}

} // namespace

equalizer::equalizer(const waveform& shape, const equalizer_settings& settings)
    : burst_equalizer(shape, settings),
      d_cells(shape.frame_cells()),
      d_data_share(static_cast<double>(d_layout.data_symbols()) / static_cast<double>(d_cells)),
      d_pilot_power(shape.pilot_power / (1 - shape.pilot_power)),
      d_tolerated_excess(shape.qam == 4 ? tolerated_excess_of_two_levels
                                        : tolerated_excess_of_more),
      d_solver(shape, d_pilot),
      d_slicer(shape, d_layout),
      d_frames(shape.frames_per_burst),
      d_mean_gains(shape.frames_per_burst, d_solver.matrix().mean_gain(0)),
      d_symbols(shape.burst_cells()),
      d_prior(d_symbols),
      d_linear_symbols(d_symbols),
      d_zeros(d_symbols),
      d_scratch(d_cells),
      d_means(d_cells)
{
    require(settings.symbol_tolerance >= 0, "symbol_tolerance", settings.symbol_tolerance,
            "at least 0");
    require(settings.regularization.value_or(1) > 0, "regularization",
            settings.regularization.value_or(1), "positive");
    begin();
}

void equalizer::begin()
{
    set_zero(d_prior.data(), d_prior.size());
    std::fill(d_frames.begin(), d_frames.end(), frame_state{ d_data_share });
    d_noise_power = 0;
    d_uses_one_tap = d_began_coarse = false;
    d_decided.steps = 0;
}

double equalizer::mean_symbol_variance() const
{
    double sum = 0;
    for (const auto& frame : d_frames) {
        sum += frame.symbol_variance;
    }
    return sum / static_cast<double>(d_frames.size());
}

double equalizer::unknown_power() const
{
    double sum = 0;
    for (size_t frame = 0; frame < d_frames.size(); ++frame) {
        sum += d_frames[frame].prior_variance * mean_gain(frame);
    }
    return sum * static_cast<double>(d_cells) / static_cast<double>(d_window * d_antennas);
}

void equalizer::begin_call(const antenna_samples& received, bool is_coarse)
{
    d_antennas = received.size();
    d_window = received.front().size();
    d_steps_left = d_settings.max_steps;
    d_began_coarse = d_began_coarse || is_coarse;
}

void equalizer::equalize_scaled(const antenna_samples& received, const std::vector<echo>& paths,
                                std::optional<double> noise_power, bool is_coarse)
{
    begin_call(received, is_coarse);
    d_estimates_noise = !noise_power;
    const bool allows_one_tap = d_settings.method == equalizer_method::expectation_propagation &&
                                d_estimates_noise && !paths.empty();
    if (allows_one_tap && is_coarse && d_noise_power == 0 && begin_one_tap(received, paths)) {
        d_uses_one_tap = true;
    } else {
        d_solver.matrix().set_paths(paths, d_window);
        for (size_t frame = 0; frame < d_frames.size(); ++frame) {
            d_mean_gains[frame] = d_solver.matrix().mean_gain(frame);
        }
        if (d_uses_one_tap) {
            d_uses_one_tap = allows_one_tap && go_on_with_one_tap(received, paths);
            if (!d_uses_one_tap) {
                d_solver.x() = d_prior;
            }
        }
        if (d_uses_one_tap && d_filter->is_nearly_exact()) {
            find_trapped_frames(); // it has annealed already, so a retry would end the same way
        } else if (d_uses_one_tap) {
            retry_trapped_frames(received);
        } else {
            solve(received, paths, noise_power, is_coarse);
        }
    }
    d_decided.steps += d_settings.max_steps - d_steps_left;
}

void equalizer::solve(const antenna_samples& received, const std::vector<echo>& paths,
                      std::optional<double> noise_power, bool is_coarse)
{
    const bool is_iterative = d_settings.method == equalizer_method::expectation_propagation;
    if (d_noise_power == 0) { // the burst's first call
        d_solver.x() = d_symbols = d_prior;
    }
    if (is_coarse && is_iterative && !paths.empty()) {
        d_solver.matrix().allow_error(HUGE_VAL); // the unknown data is far stronger than that error
    }
    d_solver.set_received(received);
    if (noise_power) {
        d_noise_power = std::max(*noise_power, min_variance);
    } else if (d_noise_power == 0) {
        d_noise_power = first_noise_guess(d_solver.residual_energy() /
                                              static_cast<double>(d_window * d_antennas),
                                          unknown_power());
    }
    if (paths.empty()) {
        return;
    }
    if (is_iterative) {
        propagate_expectations(received, is_coarse, false);
        if (!is_coarse) {
            retry_trapped_frames(received);
        }
    } else {
        d_solver.correlate_residual();
        solve_linear();
        if (d_settings.external) {
            read_external_symbols(received, paths);
        }
    }
}

std::vector<double> equalizer::regularizations(bool with_prior) const
{
    std::vector<double> mu(d_frames.size(), HUGE_VAL);
    for (size_t frame = 0; frame < mu.size(); ++frame) {
        if (d_frames[frame].known) {
            continue;
        }
        if (with_prior) {
            mu[frame] = d_noise_power /
                        std::max(d_frames[frame].prior_variance,
                                 std::min(d_noise_power / (max_mu_over_gain * mean_gain(frame)),
                                          d_data_share));
        } else {
            mu[frame] = d_settings.regularization ? *d_settings.regularization * mean_gain(frame)
                                                  : d_noise_power / d_data_share;
        }
    }
    return mu;
}

void equalizer::solve_linear()
{
    for (double assumed_noise = 0;
         d_steps_left > 0 && std::abs(assumed_noise / d_noise_power - 1) > 0.1;) {
        assumed_noise = d_noise_power;
        const auto mu = regularizations(false);
        d_solver.begin(d_zeros, mu, d_settings.method == equalizer_method::lmmse);
        do {
            --d_steps_left;
        } while (d_solver.step() > std::pow(d_settings.symbol_tolerance, 2) && d_steps_left > 0);
        read_symbols(mu, false);
    }
}

void equalizer::propagate_expectations(const antenna_samples& received, bool is_coarse,
                                       bool anneals)
{
    const auto [max_solves, max_steps_per_solve, tolerated_noise_share] =
        is_coarse ? coarse_effort : full_effort;
    // The residual starts exact, so the batch model errs only on what this call changes in x. That
    // is about the prior's variance, and is taken as a fifth of the symbols' power at least.
    double change = 0.2;
    for (const auto& frame : d_frames) {
        change = std::max(change, frame.prior_variance);
    }
    bool uses_batches =
        d_solver.matrix().allow_error(tolerated_noise_share * d_noise_power / change);
    d_solver.correlate_residual();
    for (int solve = 0; solve < max_solves && d_steps_left > 0; ++solve) {
        // The noise estimate may have fallen. The margin of 1.5 keeps small changes from switching.
        if (uses_batches &&
            !d_solver.matrix().allow_error(1.5 * tolerated_noise_share * d_noise_power / change)) {
            uses_batches = false;
            d_solver.set_received(received);
            d_solver.correlate_residual();
        }
        const double last_variance = mean_symbol_variance();
        const double last_noise_power = d_noise_power;
        const auto mu = regularizations(true);
        d_solver.begin(d_prior, mu, true);
        int steps = 0;
        do {
            d_solver.step();
            ++steps;
        } while (steps < std::min(max_steps_per_solve, d_steps_left) &&
                 (steps < min_steps_per_solve ||
                  d_solver.excess() > d_tolerated_excess * d_solver.residual_energy()));
        d_steps_left -= steps;
        const bool was_certain =
            std::all_of(d_frames.begin(), d_frames.end(), [](const frame_state& frame) {
                return frame.prior_variance <
                       certain_variance * std::min(frame.symbol_variance, 1.0);
            });
        read_symbols(mu, true, anneals);
        const bool has_settled = mean_symbol_variance() > settled_variance_share * last_variance &&
                                 d_noise_power > settled_variance_share * last_noise_power &&
                                 !is_annealing();
        if (was_certain || has_settled) {
            return;
        }
    }
}

/// A run of wrong symbols fits the samples except at its ends, where it leaves outliers.
bool equalizer::find_trapped_frames()
{
    bool found = false;
    for (size_t frame = 0, at = 0; frame < d_frames.size(); ++frame, at += d_cells) {
        auto& state = d_frames[frame];
        const lmmse_response linear(d_solver.matrix().eigenvalues(frame),
                                    d_noise_power / d_data_share);
        state.is_trapped = false;
        if (!state.known && linear.error_flatness() < max_trapping_flatness) {
            weigh_symbols(frame);
            double variance = state.symbol_variance;
            // Only hard decisions show the errors: soft ones follow the symbols.
            if (state.posterior_variance < 0.1 * variance) {
                variance =
                    std::min(variance, typical_variance(&d_symbols[at], d_means.data(), d_cells));
            }
            // What is left of the pilot is no sign of a trap.
            const double limit =
                std::max((std::log(d_cells) + outlier_margin) * variance,
                         d_began_coarse ? std::pow(2 * d_slicer.pilot_residue_amplitude(), 2) : 0);
            state.is_trapped = !std::equal(
                d_means.begin(), d_means.end(), &d_symbols[at],
                [&](sample mean, sample symbol) { return std::norm(symbol - mean) < limit; });
        }
        found = found || state.is_trapped;
    }
    return found;
}

/// Starts those frames anew on the exact channel, with annealing. That may stall or run out of
/// steps, so a frame whose symbols end up much more scattered than they were gets the old ones
/// back.
void equalizer::retry_trapped_frames(const antenna_samples& received)
{
    if (!find_trapped_frames() || d_steps_left <= d_settings.max_steps / 2) {
        return;
    }
    if (d_uses_one_tap) {
        d_solver.x() = d_prior;
    }
    const auto old_frames = d_frames;
    const auto old_symbols = d_symbols;
    const auto old_prior = d_prior;
    const double old_noise_power = d_noise_power;
    for (size_t frame = 0, at = 0; frame < d_frames.size(); ++frame, at += d_cells) {
        if (d_frames[frame].is_trapped) {
            d_frames[frame] = { d_data_share };
            set_zero(&d_prior[at], d_cells);
            set_zero(&d_solver.x()[at], d_cells);
        }
    }
    d_uses_one_tap = false;
    d_solver.matrix().allow_error(0);
    d_solver.set_received(received);
    propagate_expectations(received, false, true);
    find_trapped_frames();
    for (size_t frame = 0, at = 0; frame < d_frames.size(); ++frame, at += d_cells) {
        if (old_frames[frame].is_trapped &&
            d_frames[frame].symbol_variance > 2 * old_frames[frame].symbol_variance) {
            d_frames[frame] = old_frames[frame];
            std::copy_n(&old_symbols[at], d_cells, &d_symbols[at]);
            std::copy_n(&old_prior[at], d_cells, &d_prior[at]);
            std::copy_n(&old_prior[at], d_cells, &d_solver.x()[at]);
            d_noise_power = std::min(d_noise_power, old_noise_power);
        }
    }
}

/// Takes the extrinsic LMMSE estimate from the solver, and updates the noise power and the prior.
void equalizer::read_symbols(const std::vector<double>& mu, bool with_prior, bool anneals)
{
    std::vector<lmmse_response> responses;
    auto freedom = static_cast<double>(d_window * d_antennas);
    for (size_t frame = 0; frame < d_frames.size(); ++frame) {
        // A known frame needs no estimate, but a matched filter still shows its symbols' error.
        responses.emplace_back(d_solver.matrix().eigenvalues(frame),
                               d_frames[frame].known ? max_mu_over_gain * mean_gain(frame)
                                                     : mu[frame]);
        freedom -= static_cast<double>(d_cells) * responses.back().gain;
    }
    if (d_estimates_noise && (with_prior || !d_settings.regularization)) {
        d_noise_power = std::max(d_solver.residual_energy() / std::max(freedom, 1.0), min_variance);
    }
    for (size_t frame = 0, at = 0; frame < d_frames.size(); ++frame, at += d_cells) {
        auto& state = d_frames[frame];
        const auto [gain, interference, noise_gain] = responses[frame];
        const double step = state.known ? 1 / mean_gain(frame) : (1 - gain) / (mu[frame] * gain);
        combine(&d_symbols[at], 1, &d_solver.x()[at], static_cast<float>(step),
                &d_solver.correlated_residual()[at], d_cells);
        const double prior_variance =
            with_prior || state.known ? state.prior_variance : d_data_share;
        state.symbol_variance =
            std::clamp((prior_variance * interference + d_noise_power * noise_gain) / (gain * gain),
                       min_variance, 1 / min_variance);
        state.is_annealing = false;
        if (state.known) {
            continue;
        }
        update_prior(frame, with_prior);
        if (anneals) {
            anneal(frame, prior_variance, responses[frame].error_flatness());
        }
    }
}

/// While the error is far from white, the prior may become certain only slowly.
void equalizer::anneal(size_t frame, double last_variance, double error_flatness)
{
    auto& state = d_frames[frame];
    const double least_variance = annealing_share * (1 - error_flatness) * last_variance;
    state.is_annealing = state.prior_variance < least_variance;
    state.prior_variance = std::max(state.prior_variance, least_variance);
}

bool equalizer::is_annealing() const
{
    return std::any_of(d_frames.begin(), d_frames.end(),
                       [](const frame_state& frame) { return frame.is_annealing; });
}

/// Also keeps EP's first estimate, which limits its LLRs.
void equalizer::update_prior(size_t frame, bool is_iterative)
{
    auto& state = d_frames[frame];
    state.is_clear = state.is_sure = false;
    apply_constellation(frame);
    if (is_iterative && state.linear_symbol_variance == 0) {
        state.linear_symbol_variance = state.symbol_variance;
        state.linear_posterior_variance = state.posterior_variance;
        std::copy_n(&d_symbols[frame * d_cells], d_cells, &d_linear_symbols[frame * d_cells]);
    }
}

equalizer::posterior_sums equalizer::weigh_symbols(size_t frame)
{
    const sample* symbols = &d_symbols[frame * d_cells];
    const double assumed = d_frames[frame].symbol_variance;
    double variance = d_layout.constellation().posterior(symbols, assumed, d_means.data(), d_cells);
    for (const auto cell : d_layout.guard_cells()) {
        sample ignored;
        variance -= d_layout.constellation().posterior(&symbols[cell], assumed, &ignored, 1);
        d_means[cell] = 0;
    }
    const auto cells = static_cast<double>(d_cells);
    const auto [mean_energy, cross, offset_energy] = sum_products(d_means.data(), symbols, d_cells);
    return { std::max(variance, 0.0) / cells, mean_energy / cells, cross / cells,
             offset_energy / cells };
}

void equalizer::apply_constellation(size_t frame)
{
    auto& state = d_frames[frame];
    // The symbols' measured scatter includes what the predicted variance lacks, such as errors of
    // the paths. Where it is more than 5 % larger, it takes that variance's place.
    auto sums = weigh_symbols(frame);
    for (int retry = 0; retry < 2 && sums.scatter() >= 1.05 * state.symbol_variance; ++retry) {
        state.symbol_variance = sums.scatter();
        sums = weigh_symbols(frame);
    }
    const auto [variance, mean_power, cross, offset_power] = sums;
    state.posterior_variance = variance;
    state.symbol_scale = std::clamp((mean_power + cross) / (mean_power + variance), 0.5, 2.0);

    // The extrinsic part is m - pull d. The limit keeps it from magnifying errors over 20 times.
    const double intrinsic_share = std::min(variance / state.symbol_variance, 0.95);
    const double pull = intrinsic_share / (1 - intrinsic_share);
    const double prior_power =
        std::max(mean_power - 2 * pull * cross + pull * pull * offset_power, 1e-12);

    // That step magnifies any error in the symbols' scale, so the prior is scaled to fit them by
    // least squares. The power that this takes from it, beyond the fit's own noise, becomes
    // variance.
    const double fitted =
        std::clamp((mean_power + (1 - pull) * cross - pull * offset_power) / prior_power, 0.0, 1.5);
    combine(&d_prior[frame * d_cells], static_cast<float>(fitted * (1 + pull)), d_means.data(),
            static_cast<float>(-fitted * pull), &d_symbols[frame * d_cells], d_cells);
    const double fit_noise =
        4 * std::sqrt(state.symbol_variance / (prior_power * static_cast<double>(d_cells)));
    state.prior_variance = std::min(
        variance * (1 + pull) + std::max(1 - fitted * fitted - fit_noise, 0.0) * prior_power,
        d_data_share);
}

void equalizer::take_known(size_t frame, const sample* grid)
{
    std::copy_n(grid, d_cells, &d_prior[frame * d_cells]);
    std::copy_n(grid, d_cells, &d_solver.x()[frame * d_cells]);
    d_frames[frame].known = true;
    d_frames[frame].symbol_scale = 1;
    d_frames[frame].prior_variance = 0;
}

} // namespace gr::otfs_isac::dsp
