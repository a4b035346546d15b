// EP's iterations with stft_filter for the LMMSE step, which needs no
// solver. They end as soon as the decisions are sure.

#include "equalizer.h"

#include "core/observation.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

constexpr int coarse_steps = 2;
// Annealing takes about ten. Of many frames, some one would else keep the others going for long.
constexpr int max_steps_in_a_call = 16;

// A coarse call anneals only this far. The rest is better done with better paths.
constexpr double coarse_annealed_variance = 0.08;

// The filter's model errs on the part of the data that was unknown when the call began. It is used
// up to this share of the echoes' power. The solver follows if the error is over that share of the
// noise's, unless the decisions are clear or the filter is nearly exact.
constexpr double max_error_share = 0.15;
constexpr double max_error_over_noise = 0.15;

// Paths are fitted in the filter's model only if its error is below this share of the noise. If the
// noise itself seems to have grown by the second factor, an echo is missing from the prediction.
constexpr double max_fit_error_over_noise = 0.7;
constexpr double max_noise_growth = 1.25;

// The batch model, which subtracts the known data's echoes, may leave this share of the noise.
constexpr double max_batch_error_over_noise = 0.03;

// The iterations end when one gains less than 0.7 dB.
constexpr double settled_share = 0.85;

} // namespace

bool equalizer::is_sure() const
{
    return std::all_of(d_frames.begin(), d_frames.end(), [](const frame_state& frame) {
        return frame.known || (frame.is_sure && !frame.is_trapped);
    });
}

bool equalizer::is_clear() const
{
    return std::all_of(d_frames.begin(), d_frames.end(),
                       [](const frame_state& frame) { return frame.known || frame.is_clear; });
}

stft_filter& equalizer::filter()
{
    return d_filter ? *d_filter : d_filter.emplace(d_shape, d_pilot);
}

std::vector<echo> equalizer::fit_scaled(const antenna_samples& received,
                                        const std::vector<predicted_shift>& predicted,
                                        double expected_noise_power)
{
    if (d_settings.method != equalizer_method::expectation_propagation ||
        !filter().set_predicted(
            received, predicted,
            std::min(max_error_share, max_fit_error_over_noise * expected_noise_power))) {
        return {};
    }
    begin_call(received, true);
    take_coarse_steps(received);
    if (d_noise_power > max_noise_growth * expected_noise_power + d_filter->error_share()) {
        begin();
        return {};
    }
    d_uses_one_tap = true;
    d_decided.steps += d_settings.max_steps - d_steps_left;
    return d_filter->fit_paths(believed_grids(1), predicted);
}

bool equalizer::begin_one_tap(const antenna_samples& received, const std::vector<echo>& paths)
{
    filter().set_paths(paths);
    if (d_filter->error_share() > max_error_share) {
        return false;
    }
    d_filter->set_received(received);
    take_coarse_steps(received);
    return true;
}

void equalizer::take_coarse_steps(const antenna_samples& received)
{
    const double power = energy(received) / static_cast<double>(d_window * d_antennas);
    const double echo_power = d_filter->mean_channel_gain() * (d_data_share + d_pilot_power) *
                              static_cast<double>(d_symbols.size()) /
                              static_cast<double>(d_window * d_antennas);
    d_noise_power = first_noise_guess(power, echo_power);
    const auto must_go_on = [&] {
        return std::any_of(d_frames.begin(), d_frames.end(), [](const frame_state& frame) {
            return frame.is_annealing && frame.prior_variance > coarse_annealed_variance;
        });
    };
    for (int step = 0; (step < coarse_steps || must_go_on()) && d_steps_left > 0 && !is_clear();
         ++step) {
        step_one_tap(step == 0);
    }
    for (size_t frame = 0; frame < d_frames.size(); ++frame) {
        d_mean_gains[frame] = d_filter->response(frame).channel_gain;
    }
    const auto [has_changed, is_complete] =
        is_clear() ? d_slicer.remove_pilot_residue(d_symbols, d_prior) : slicer::residue_removal{};
    for (size_t frame = 0; frame < d_frames.size(); ++frame) {
        if (has_changed && !take_decisions(frame)) {
            update_prior(frame, true);
        }
        d_frames[frame].is_sure = d_frames[frame].is_sure && is_complete;
    }
}

bool equalizer::go_on_with_one_tap(const antenna_samples& received, const std::vector<echo>& paths)
{
    d_filter->set_paths(paths);
    if (d_filter->error_share() > max_error_share) {
        return false;
    }
    const double error_power = d_filter->error_share() * unknown_power();
    d_solver.matrix().allow_error(max_batch_error_over_noise * d_noise_power);
    d_solver.x() = d_prior;
    d_solver.set_received(received);
    d_solver.matrix().allow_error(0);
    d_filter->set_residual(d_solver.residual(), d_prior);
    for (int step = 0; step < max_steps_in_a_call && d_steps_left > 0; ++step) {
        const double last_variance = mean_symbol_variance();
        step_one_tap(step == 0);
        const bool has_settled =
            step > 0 && !is_annealing() && mean_symbol_variance() > settled_share * last_variance;
        if (is_sure() || has_settled) {
            break;
        }
    }
    return is_clear() || d_filter->is_nearly_exact() || d_steps_left == 0 ||
           error_power < max_error_over_noise * d_noise_power;
}

void equalizer::step_one_tap(bool is_first)
{
    // One regularization serves the whole burst, since the filter's windows straddle the frames.
    double variance = 0;
    double open_frames = 1e-9;
    for (const auto& frame : d_frames) {
        variance += frame.prior_variance;
        open_frames += frame.prior_variance > 0 ? 1 : 0;
    }
    const double mu = std::min(
        d_noise_power / std::max(variance / open_frames, min_variance),
        std::max(max_mu_over_gain * d_filter->mean_channel_gain(), d_noise_power / d_data_share));
    --d_steps_left;
    d_filter->step(d_prior, is_first, mu, d_symbols);
    const double noise_power = d_noise_power = std::max(d_filter->noise_power(), min_variance);
    for (size_t frame = 0; frame < d_frames.size(); ++frame) {
        auto& state = d_frames[frame];
        const auto& response = d_filter->response(frame);
        const double last_variance = state.prior_variance;
        state.is_annealing = false;
        state.has_deep_fades =
            state.has_deep_fades || response.error_flatness < max_trapping_flatness;
        state.symbol_variance = std::clamp(state.prior_variance * response.interference +
                                               noise_power * response.noise_gain,
                                           min_variance, 1 / min_variance);
        if (!state.known && !take_decisions(frame)) {
            update_prior(frame, true);
            // A prior far below the symbols' own variance has nothing left to harden.
            if (state.has_deep_fades && last_variance > 0.1 * state.symbol_variance) {
                anneal(frame, last_variance, response.error_flatness);
            }
        }
        // The filter leaves no residual of a flat channel to tell the noise by. The scatter does.
        if (state.is_clear && !state.known) {
            d_noise_power = std::min(d_noise_power, state.symbol_variance / response.noise_gain);
        }
    }
}

/// Makes a frame's hard decisions its prior, if they are clear.
bool equalizer::take_decisions(size_t frame)
{
    constexpr double hopeless_variance = 0.1; // 4-QAM is clear below 0.04
    auto& state = d_frames[frame];
    state.is_clear = state.is_sure = false;
    if (state.symbol_variance > hopeless_variance) {
        return false;
    }
    const auto [scatter, is_clear, is_sure] =
        d_slicer.decide(&d_symbols[frame * d_cells], d_means.data(), state.has_deep_fades);
    if (!is_clear) {
        return false;
    }
    std::copy(d_means.begin(), d_means.end(), &d_prior[frame * d_cells]);
    state.is_clear = true;
    state.is_sure = is_sure;
    state.symbol_variance = std::max(scatter, min_variance);
    state.symbol_scale = 1;
    // An outlier is counted as about one wrong symbol.
    state.prior_variance = state.posterior_variance =
        is_sure ? 0 : 1 / static_cast<double>(d_cells);
    return true;
}

} // namespace gr::otfs_isac::dsp
