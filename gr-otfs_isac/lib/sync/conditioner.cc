#include "conditioner.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

constexpr long margin_lags = response_reach + 4;
constexpr int max_passes = 6;

// A correction is only applied where it explains this much more than noise would.
constexpr double significant_energy = 6;

// One that explains less of the static channel than this needs no second look.
constexpr double linear_share = 1e-4;

constexpr size_t phase_piece = 16;

double mean_power(const antenna_samples& signals)
{
    return energy(signals) / static_cast<double>(signals.size() * signals.front().size());
}

/// Multiplies each sample by its distance from the middle.
void weigh_by_time(antenna_samples& signals)
{
    for (auto& signal : signals) {
        const auto count = static_cast<int>(signal.size());
        sample* values = signal.data();
        const int middle = count / 2;
        for (int n = 0; n < count; ++n) {
            values[n] *= static_cast<float>(n - middle);
        }
    }
}

std::complex<double> dot(const antenna_samples& a, const antenna_samples& b)
{
    std::complex<double> sum = 0;
    for (size_t antenna = 0; antenna < a.size(); ++antenna) {
        sum += dsp::dot(a[antenna].data(), b[antenna].data(), a[antenna].size());
    }
    return sum;
}

void add_scaled(antenna_samples& sums, const antenna_samples& in, std::complex<double> scale)
{
    for (size_t antenna = 0; antenna < sums.size(); ++antenna) {
        dsp::add_scaled(sums[antenna].data(), in[antenna].data(), sample(scale),
                        in[antenna].size());
    }
}

/// The inner products of the static model with the error, and with itself, over a piece of time.
struct piece_sums {
    std::complex<double> error;
    double model = 0;
};

/// Echoes and noise move the model's amplitude as much as its phase. Phase noise does not.
bool shows_phase_noise(const std::vector<piece_sums>& pieces)
{
    double along = 0;
    double across = 0;
    for (const auto& [error, model] : pieces) {
        along += std::pow(error.real(), 2) / (model + 1e-20);
        across += std::pow(error.imag(), 2) / (model + 1e-20);
    }
    return across > along * (1.2 + 12 / std::sqrt(static_cast<double>(pieces.size())));
}

std::vector<piece_sums> in_fours(const std::vector<piece_sums>& pieces)
{
    std::vector<piece_sums> joined((pieces.size() + 3) / 4);
    for (size_t piece = 0; piece < pieces.size(); ++piece) {
        joined[piece / 4].error += pieces[piece].error;
        joined[piece / 4].model += pieces[piece].model;
    }
    return joined;
}

/// Turns the signal back by a phase that runs straight from one piece's middle to the next.
void untwist(samples& signal, const std::vector<double>& phases_cycles, size_t piece)
{
    for (size_t index = 0; index <= phases_cycles.size(); ++index) {
        const size_t begin = std::min(index == 0 ? 0 : index * piece - piece / 2, signal.size());
        const size_t end = std::min(index * piece + piece / 2, signal.size());
        const double before = phases_cycles[index == 0 ? 0 : index - 1];
        const double change =
            std::remainder(phases_cycles[std::min(index, phases_cycles.size() - 1)] - before, 1);
        auto turn = phasor(-before);
        const auto step = phasor(-change / static_cast<double>(piece));
        for (size_t n = begin; n < end; ++n, turn *= step) {
            signal[n] *= sample(turn);
        }
    }
}

} // namespace

conditioner::conditioner(const waveform& shape, const search_settings& search,
                         const search_region& region, size_t window)
    : d_follows_direct_path(search.sync == sync_method::direct_path),
      d_clock(shape, search, window),
      d_statics(std::lround(region.min_delay_samples) - margin_lags,
                std::lround(region.max_delay_samples - region.min_delay_samples) + 2 * margin_lags +
                    1)
{
}

void conditioner::begin(const sample* interleaved, size_t count, size_t antennas)
{
    d_raw.set_received(interleaved, std::min(count, d_clock.wanted_samples()), antennas);
    d_is_aligned = d_has_removed_phase_noise = false;
}

void conditioner::fit_statics()
{
    d_statics.fit(d_aligned);
    d_model.resize(d_aligned.size());
    for (auto& model : d_model) {
        model.resize(d_aligned.front().size());
        set_zero(model.data(), model.size());
    }
    d_statics.add_echoes(1, d_model);
    d_error.resize(d_aligned.size());
    for (size_t antenna = 0; antenna < d_aligned.size(); ++antenna) {
        auto& signal = d_aligned[antenna];
        std::copy_n(d_model[antenna].begin(), d_clock.missing_samples(), signal.begin());
        d_error[antenna].resize(signal.size());
        combine(d_error[antenna].data(), 1, signal.data(), -1, d_model[antenna].data(),
                signal.size());
    }
}

/// Removes each antenna's DC offset and mirror image. Like the others, it returns the energy that
/// this explains.
double conditioner::remove_own_signals()
{
    const double min_energy = significant_energy * mean_power(d_error);
    const double frequency_cycles = d_clock.offset().frequency_cycles;
    double explained = 0;
    d_regressors.resize(d_aligned.size());
    for (size_t antenna = 0; antenna < d_aligned.size(); ++antenna) {
        auto& shape = d_regressors[antenna];
        auto& error = d_error[antenna];
        const size_t count = error.size();
        for (const bool is_image : { false, true }) {
            shape.resize(count);
            if (is_image) {
                volk_32fc_conjugate_32fc(shape.data(), d_aligned[antenna].data(), count);
            } else {
                std::fill(shape.begin(), shape.end(), 1);
            }
            rotate(shape.data(), shape.data(), count, 0, (is_image ? -2 : -1) * frequency_cycles);
            const double own = energy(shape.data(), count) + 1e-20;
            const auto size = dsp::dot(shape.data(), error.data(), count) / own;
            if (std::norm(size) * own > min_energy) {
                explained += std::norm(size) * own;
                dsp::add_scaled(error.data(), shape.data(), sample(-size), count);
                dsp::add_scaled(d_aligned[antenna].data(), shape.data(), sample(-size), count);
            }
        }
    }
    return explained;
}

double conditioner::remove_frequency_and_drift()
{
    const double min_energy = significant_energy * mean_power(d_error);
    for (auto& slopes : d_regressors) {
        set_zero(slopes.data(), slopes.size());
    }
    d_statics.add_echoes(-1, d_regressors, true);
    weigh_by_time(d_regressors);
    const double drift_weight = energy(d_regressors) + 1e-20;
    const double drift = dot(d_regressors, d_error).real() / drift_weight;
    double explained = drift * drift * drift_weight;
    if (explained > linear_share * energy(d_model)) {
        d_clock.stretch(drift, d_aligned);
    } else if (explained > min_energy) {
        add_scaled(d_aligned, d_regressors, -drift);
        add_scaled(d_error, d_regressors, -drift);
        d_clock.note_drift(drift);
    }

    d_regressors = d_model;
    weigh_by_time(d_regressors);
    const double turn_weight = energy(d_regressors) + 1e-20;
    const double radians = dot(d_regressors, d_error).imag() / turn_weight;
    if (radians * radians * turn_weight > min_energy) {
        d_clock.turn(radians / (2 * pi), d_aligned);
        add_scaled(d_error, d_regressors, { 0, -radians });
        explained += radians * radians * turn_weight;
    }
    return explained;
}

double conditioner::remove_phase_noise()
{
    constexpr size_t min_pieces = 12;
    std::vector<piece_sums> pieces((d_error.front().size() + phase_piece - 1) / phase_piece);
    for (size_t antenna = 0; antenna < d_error.size(); ++antenna) {
        const auto& model = d_model[antenna];
        for (size_t at = 0; at < model.size(); at += phase_piece) {
            sample error = 0;
            float power = 0;
            for (size_t n = at; n < std::min(at + phase_piece, model.size()); ++n) {
                error += std::conj(model[n]) * d_error[antenna][n];
                power += std::norm(model[n]);
            }
            pieces[at / phase_piece].error += error;
            pieces[at / phase_piece].model += power;
        }
    }
    size_t piece = phase_piece;
    for (; !shows_phase_noise(pieces); piece *= 4) {
        pieces = in_fours(pieces);
        if (pieces.size() < min_pieces) {
            return 0;
        }
    }
    const double noise_power = mean_power(d_error);
    std::vector<double> phases_cycles;
    double explained = 0;
    for (const auto& [error, model] : pieces) {
        // The noise keeps the phase near zero where the burst is not.
        phases_cycles.push_back(std::arg(error + model + 10 * noise_power) / (2 * pi));
        explained += model * std::pow(2 * pi * phases_cycles.back(), 2);
    }
    for (auto& signal : d_aligned) {
        untwist(signal, phases_cycles, piece);
    }
    d_has_removed_phase_noise = true;
    return explained;
}

bool conditioner::correct(const samples& reference, bool is_pilot)
{
    if (!d_is_aligned && !d_clock.align(reference, is_pilot, d_raw.received, d_aligned)) {
        return false;
    }
    d_is_aligned = true;
    d_statics.set_reference(reference);
    for (int pass = 0; pass < max_passes; ++pass) {
        fit_statics();
        if (is_pilot) {
            return true; // the unknown data hides what would be corrected
        }
        const double linear_energy = linear_share * energy(d_model);
        double explained = remove_own_signals();
        if (d_follows_direct_path) {
            explained += remove_frequency_and_drift();
            // Phase noise is taken out once. Only then do the others show their true size.
            if (!d_has_removed_phase_noise && (explained <= linear_energy || pass >= 2) &&
                remove_phase_noise() > 0) {
                continue;
            }
        }
        if (explained <= linear_energy) {
            return true;
        }
    }
    fit_statics();
    return true;
}

} // namespace gr::otfs_isac::dsp
