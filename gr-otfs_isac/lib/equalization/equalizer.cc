#include "equalizer.h"

#include "core/require.h"

#include <algorithm>
#include <climits>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

// A solve between two looks at the constellation need only be well below the noise. With many
// levels, what it leaves also shifts the decisions, and the ratios would not state their errors.
constexpr double tolerated_excess_of_two_levels = 0.03;
constexpr double tolerated_excess_of_more = 0.003;
constexpr double certain_variance = 1e-4; // of the prior, over that of the symbols
constexpr double max_mu_over_gain = 1e3;
constexpr double min_variance = 1e-7;

/// How hard expectation propagation tries.
struct effort {
    int max_solves;
    int max_steps_per_solve;
    double tolerated_noise_share; ///< of the error of working block by block
};
constexpr effort first_look{ 2, 3, 0.2 };
constexpr effort full_effort{ INT_MAX, 24, 0.03 };

// After one step the solution still leans on the last prior, which the decisions then echo.
constexpr int min_steps_per_solve = 2;
constexpr double settled_variance_share = 0.9;

samples scaled_pilot(const frame_layout& layout)
{
    samples pilot(layout.pilot().size());
    add_scaled(pilot.data(), layout.pilot().data(), 1 / layout.data_amplitude(), pilot.size());
    return pilot;
}

/// What the filter (H^H H + mu)^-1 H^H does to a symbol, to the other symbols, and to noise.
struct filter_response {
    double own = 0;
    double others = 0;
    double noise = 0;

    filter_response(const std::vector<float>& eigenvalues, double mu)
    {
        for (const double gain : eigenvalues) {
            const double scale = 1 / (gain + mu);
            own += gain * scale;
            others += gain * scale * gain * scale;
            noise += gain * scale * scale;
        }
        const auto count = static_cast<double>(eigenvalues.size());
        own = std::max(own / count, 1e-12);
        others = std::max(others / count - own * own, 0.0);
        noise /= count;
    }
};

} // namespace

equalizer::equalizer(const waveform& shape, const equalizer_settings& settings)
    : d_settings(settings),
      d_layout(shape),
      d_cells(shape.frame_cells()),
      d_data_share(static_cast<double>(d_layout.data_symbols()) / static_cast<double>(d_cells)),
      d_pilot_power(shape.pilot_power / (1 - shape.pilot_power)),
      d_tolerated_excess(shape.qam == 4 ? tolerated_excess_of_two_levels
                                        : tolerated_excess_of_more),
      d_solver(shape, scaled_pilot(d_layout)),
      d_frames(shape.frames_per_burst),
      d_symbols(shape.burst_cells()),
      d_prior(d_symbols),
      d_zeros(d_symbols),
      d_best(d_symbols),
      d_means(d_cells)
{
    require(settings.max_steps >= 1, "max_steps", settings.max_steps, "positive");
    require(settings.symbol_tolerance >= 0, "symbol_tolerance", settings.symbol_tolerance,
            "at least 0");
    require(settings.regularization.value_or(1) > 0, "regularization",
            settings.regularization.value_or(1), "positive");
    begin();
}

void equalizer::begin()
{
    d_solver.x() = d_symbols = d_prior = d_zeros;
    std::fill(d_frames.begin(), d_frames.end(), frame_state{ d_data_share });
    d_noise_power = 0;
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

void equalizer::equalize(const antenna_samples& received, std::vector<echo> paths,
                         std::optional<double> noise_power, bool is_first_look)
{
    d_antennas = received.size();
    d_window = received.front().size();
    for (auto& one : paths) {
        for (auto& gain : one.gains) {
            gain *= d_layout.data_amplitude();
        }
    }
    d_solver.matrix().set_paths(paths, d_window);
    if (is_first_look && d_settings.method == equalizer_method::expectation_propagation &&
        !paths.empty()) {
        d_solver.matrix().allow_error(HUGE_VAL); // the data, still unknown, hides the pilot's error
    }
    d_solver.set_received(received);
    d_estimates_noise = !noise_power;
    if (noise_power) {
        d_noise_power = std::max(*noise_power, min_variance);
    } else if (d_noise_power == 0) {
        // A small difference of two noisy powers, so it is kept on the safe side.
        const double left = d_solver.residual_energy() / static_cast<double>(d_window * d_antennas);
        d_noise_power = std::max({ left - unknown_power(), 0.02 * left, min_variance });
    }
    if (paths.empty()) {
        return;
    }
    d_steps_left = d_settings.max_steps;
    if (d_settings.method == equalizer_method::expectation_propagation) {
        propagate_expectations(received, is_first_look);
    } else {
        d_solver.correlate_residual();
        solve_linear();
    }
    d_decided.steps += d_settings.max_steps - d_steps_left;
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

void equalizer::propagate_expectations(const antenna_samples& received, bool is_first_look)
{
    // The error starts exact, so the blocks err only on what this call still changes.
    const auto [max_solves, max_steps_per_solve, tolerated_noise_share] =
        is_first_look ? first_look : full_effort;
    double change = 0.2;
    for (const auto& frame : d_frames) {
        change = std::max(change, frame.prior_variance);
    }
    bool uses_blocks =
        d_solver.matrix().allow_error(tolerated_noise_share * d_noise_power / change);
    d_solver.correlate_residual();
    for (int solve = 0; solve < max_solves && d_steps_left > 0; ++solve) {
        if (uses_blocks &&
            !d_solver.matrix().allow_error(1.5 * tolerated_noise_share * d_noise_power / change)) {
            uses_blocks = false;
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
        read_symbols(mu, true);
        if (was_certain || (mean_symbol_variance() > settled_variance_share * last_variance &&
                            d_noise_power > settled_variance_share * last_noise_power)) {
            return;
        }
    }
}

/// Takes the channel's view of the symbols from the solver, and updates the constellation's.
void equalizer::read_symbols(const std::vector<double>& mu, bool with_prior)
{
    std::vector<filter_response> responses;
    auto freedom = static_cast<double>(d_window * d_antennas);
    for (size_t frame = 0; frame < d_frames.size(); ++frame) {
        // A known frame is read as if by a matched filter, for the sake of its error.
        responses.emplace_back(d_solver.matrix().eigenvalues(frame),
                               d_frames[frame].known ? max_mu_over_gain * mean_gain(frame)
                                                     : mu[frame]);
        freedom -= static_cast<double>(d_cells) * responses.back().own;
    }
    if (d_estimates_noise && (with_prior || !d_settings.regularization)) {
        d_noise_power = std::max(d_solver.residual_energy() / std::max(freedom, 1.0), min_variance);
    }
    for (size_t frame = 0, at = 0; frame < d_frames.size(); ++frame, at += d_cells) {
        auto& state = d_frames[frame];
        const auto [own, others, noise] = responses[frame];
        const double step = state.known ? 1 / mean_gain(frame) : (1 - own) / (mu[frame] * own);
        combine(&d_symbols[at], 1, &d_solver.x()[at], static_cast<float>(step),
                &d_solver.correlated_residual()[at], d_cells);
        const double doubt = with_prior || state.known ? state.prior_variance : d_data_share;
        state.symbol_variance = std::clamp((doubt * others + d_noise_power * noise) / (own * own),
                                           min_variance, 1 / min_variance);
        if (!state.known) {
            apply_constellation(frame);
        }
    }
}

std::pair<double, double> equalizer::weigh_symbols(size_t frame)
{
    const sample* symbols = &d_symbols[frame * d_cells];
    const double assumed = d_frames[frame].symbol_variance;
    double variance = d_layout.constellation().posterior(symbols, assumed, d_means.data(), d_cells);
    for (const auto cell : d_layout.guard_cells()) {
        sample ignored;
        variance -= d_layout.constellation().posterior(&symbols[cell], assumed, &ignored, 1);
        d_means[cell] = 0;
    }
    variance = std::max(variance, 0.0) / static_cast<double>(d_cells);
    const double apart =
        combine_and_measure(d_best.data(), 1, symbols, -1, d_means.data(), d_cells);
    return { variance, apart / static_cast<double>(d_cells) + variance };
}

void equalizer::apply_constellation(size_t frame)
{
    auto& state = d_frames[frame];
    const sample* symbols = &d_symbols[frame * d_cells];
    sample* prior = &d_prior[frame * d_cells];
    double variance = 0;
    // The symbols' own scatter shows what the theory leaves out, such as errors of the paths.
    for (int attempts_left = 3; attempts_left-- > 0;) {
        double scatter = 0;
        std::tie(variance, scatter) = weigh_symbols(frame);
        if (attempts_left == 0 || scatter < 1.05 * state.symbol_variance) {
            break;
        }
        state.symbol_variance = scatter;
    }
    // The share of the posterior that only repeats the channel's view is taken out again.
    const double echoed = std::min(variance / state.symbol_variance, 0.95);
    const double prior_energy =
        1e-9 + combine_and_measure(prior, static_cast<float>(1 / (1 - echoed)), d_means.data(),
                                   static_cast<float>(-echoed / (1 - echoed)), symbols, d_cells);
    state.prior_variance = std::min(variance / (1 - echoed), d_data_share);

    // That step magnifies any error in the symbols' scale, so the result is fitted to them.
    const auto cells = static_cast<double>(d_cells);

    const double fitted = std::clamp(dot(prior, symbols, d_cells).real() / prior_energy, 0.0, 1.5);
    combine(prior, static_cast<float>(fitted), prior, 0, prior, d_cells);
    state.prior_variance = std::min(
        state.prior_variance +
            std::max(1 - fitted * fitted - 4 * std::sqrt(state.symbol_variance / prior_energy),
                     0.0) *
                prior_energy / cells,
        d_data_share);
    state.symbol_scale = std::clamp(dot(d_means.data(), symbols, d_cells).real() /
                                        (energy(d_means.data(), d_cells) + variance * cells),
                                    0.5, 2.0);
}

void equalizer::set_known(size_t frame, const std::uint8_t* bits)
{
    sample* prior = &d_prior[frame * d_cells];
    std::fill_n(prior, d_cells, 0);
    for (const auto cell : d_layout.data_cells()) {
        prior[cell] = d_layout.constellation().map(bits);
        bits += d_layout.constellation().bits_per_symbol();
    }
    std::copy_n(prior, d_cells, &d_solver.x()[frame * d_cells]);
    d_frames[frame].known = true;
    d_frames[frame].symbol_scale = 1;
    d_frames[frame].prior_variance = 0;
}

void equalizer::write_reference(sample* burst)
{
    for (size_t frame = 0, at = 0; frame < d_frames.size(); ++frame, at += d_cells) {
        combine(&d_best[at], static_cast<float>(1 / d_frames[frame].symbol_scale), &d_prior[at], 0,
                &d_prior[at], d_cells);
    }
    d_solver.modulate(d_best, burst);
    const size_t count = d_solver.matrix().burst_samples();
    combine(burst, d_layout.data_amplitude(), burst, 0, burst, count);
}

const decided_burst& equalizer::decide()
{
    const size_t per_frame = d_layout.data_symbols();
    auto& [symbols, bits, ratios, snr_db, evm, steps] = d_decided;
    symbols.resize(per_frame * d_frames.size());
    ratios.resize(d_layout.data_bits() * d_frames.size());
    bits.resize(ratios.size());
    double gain = 0;
    for (size_t frame = 0; frame < d_frames.size(); ++frame) {
        std::transform(d_layout.data_cells().begin(), d_layout.data_cells().end(),
                       &symbols[frame * per_frame],
                       [first = &d_symbols[frame * d_cells]](size_t cell) { return first[cell]; });
        d_layout.constellation().log_likelihood_ratios(
            &symbols[frame * per_frame], d_frames[frame].symbol_variance,
            &ratios[frame * d_layout.data_bits()], per_frame);
        gain += mean_gain(frame) * static_cast<double>(d_cells);
    }
    std::transform(ratios.begin(), ratios.end(), bits.begin(),
                   [](float ratio) { return ratio > 0 ? 1 : 0; });
    const auto values = static_cast<double>(d_antennas * d_solver.matrix().burst_samples());
    snr_db = 10 * std::log10(gain * (d_data_share + d_pilot_power) / (values * d_noise_power));
    evm = std::sqrt(std::min(mean_symbol_variance(), 1 / min_variance));
    return d_decided;
}

} // namespace gr::otfs_isac::dsp
