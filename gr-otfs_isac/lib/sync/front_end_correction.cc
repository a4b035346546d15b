// The regressions that front_end_correction.h lists, and the loop around them.

#include "front_end_correction.h"

#include <volk/volk.h>

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

// A cap on the time spent. Each pass squares the share of a fault that is left.
constexpr int max_passes = 8;

// A correction must explain this many times the noise power. For a complex coefficient, noise
// alone does so with probability exp(-6), in 0.25 % of bursts.
constexpr double significant_energy = 6;

// A correction with less than this share of the static echoes' energy is linear: its second-order
// error is 80 dB down, so no further pass is needed.
constexpr double linear_share = 1e-4;

// The shortest piece with a phase of its own. Fitting it absorbs 1 / 32 of an echo's energy.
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

/// Returns their mean power.
double remove_tones(tone_canceller& tones, antenna_samples& received, antenna_samples& residual)
{
    // The filter cuts off the sinc tails of a path between samples. That leaves the pilot's lines
    // within 1 / 20 of the band's edge in the residual, and they are no interference.
    constexpr double max_cycles = 0.45;
    double power = 0;
    for (size_t antenna = 0; antenna < received.size(); ++antenna) {
        power += tones.cancel(residual[antenna], max_cycles, &received[antenna]);
    }
    return power / static_cast<double>(received.size());
}

/// The inner products of the static model with the error, and with itself, over a piece of time.
struct piece_sums {
    std::complex<double> error;
    double model = 0;
};

/// Echoes and noise disturb the model's amplitude as much as its phase; phase noise disturbs only
/// the phase. The ratio of the two has a standard deviation of 2 / sqrt(pieces), and must be six of
/// those above 1.2.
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

/// Derotates the signal by a phase that is interpolated linearly between the pieces' middles.
void derotate(samples& signal, const std::vector<double>& phases_cycles, size_t piece)
{
    for (size_t index = 0; index <= phases_cycles.size(); ++index) {
        const size_t begin = std::min(index == 0 ? 0 : index * piece - piece / 2, signal.size());
        const size_t end = std::min(index * piece + piece / 2, signal.size());
        const double before = phases_cycles[index == 0 ? 0 : index - 1];
        const double change =
            std::remainder(phases_cycles[std::min(index, phases_cycles.size() - 1)] - before, 1);
        auto rotation = phasor(-before);
        const auto step = phasor(-change / static_cast<double>(piece));
        for (size_t n = begin; n < end; ++n, rotation *= step) {
            signal[n] *= sample(rotation);
        }
    }
}

} // namespace

/// Samples from before the recording began are filled in with the static echoes.
void front_end_correction::fit_statics(antenna_samples& received, static_fit& statics,
                                       size_t missing_samples)
{
    statics.filter.fit(received);
    d_model.resize(received.size());
    for (auto& model : d_model) {
        model.resize(received.front().size());
        set_zero(model.data(), model.size());
    }
    statics.filter.add_echoes(1, d_model);
    statics.residual.resize(received.size());
    for (size_t antenna = 0; antenna < received.size(); ++antenna) {
        auto& signal = received[antenna];
        std::copy_n(d_model[antenna].begin(), missing_samples, signal.begin());
        statics.residual[antenna].resize(signal.size());
        combine(statics.residual[antenna].data(), 1, signal.data(), -1, d_model[antenna].data(),
                signal.size());
    }
}

/// Both arise after the mixer, so taking out the CFO has shifted them by once and twice its size.
double front_end_correction::remove_dc_and_image(antenna_samples& received,
                                                 antenna_samples& residual, double frequency_cycles)
{
    const double min_energy = significant_energy * mean_power(residual);
    double explained = 0;
    d_regressors.resize(received.size());
    for (size_t antenna = 0; antenna < received.size(); ++antenna) {
        auto& shape = d_regressors[antenna];
        auto& error = residual[antenna];
        const size_t count = error.size();
        for (const bool is_image : { false, true }) {
            shape.resize(count);
            if (is_image) {
                volk_32fc_conjugate_32fc(shape.data(), received[antenna].data(), count);
            } else {
                std::fill(shape.begin(), shape.end(), 1);
            }
            rotate(shape.data(), shape.data(), count, 0, (is_image ? -2 : -1) * frequency_cycles);
            const double own = energy(shape.data(), count) + 1e-20;
            const auto size = dsp::dot(shape.data(), error.data(), count) / own;
            if (std::norm(size) * own > min_energy) {
                explained += std::norm(size) * own;
                dsp::add_scaled(error.data(), shape.data(), sample(-size), count);
                dsp::add_scaled(received[antenna].data(), shape.data(), sample(-size), count);
            }
        }
    }
    return explained;
}

double front_end_correction::remove_cfo_and_drift(antenna_samples& received, static_fit& statics,
                                                  clock_aligner& clock)
{
    auto& residual = statics.residual;
    const double min_energy = significant_energy * mean_power(residual);
    for (auto& derivative : d_regressors) {
        set_zero(derivative.data(), derivative.size());
    }
    statics.filter.add_echoes(-1, d_regressors, true);
    weigh_by_time(d_regressors);
    const double drift_weight = energy(d_regressors) + 1e-20;
    const double drift = dot(d_regressors, residual).real() / drift_weight;
    double explained = drift * drift * drift_weight;
    if (explained > linear_share * energy(d_model)) {
        clock.remove_drift(drift, received);
    } else if (explained > min_energy) {
        add_scaled(received, d_regressors, -drift);
        add_scaled(residual, d_regressors, -drift);
        clock.note_drift(drift);
    }

    d_regressors = d_model;
    weigh_by_time(d_regressors);
    const double cfo_weight = energy(d_regressors) + 1e-20;
    const double radians = dot(d_regressors, residual).imag() / cfo_weight;
    if (radians * radians * cfo_weight > min_energy) {
        clock.remove_cfo(radians / (2 * pi), received);
        add_scaled(residual, d_regressors, { 0, -radians });
        explained += radians * radians * cfo_weight;
    }
    return explained;
}

double front_end_correction::remove_phase_noise(antenna_samples& received,
                                                const antenna_samples& residual) const
{
    constexpr size_t min_pieces = 12; // with fewer, only a ratio above 4.7 would show
    std::vector<piece_sums> pieces((residual.front().size() + phase_piece - 1) / phase_piece);
    for (size_t antenna = 0; antenna < residual.size(); ++antenna) {
        const auto& model = d_model[antenna];
        for (size_t at = 0; at < model.size(); at += phase_piece) {
            sample error = 0;
            float power = 0;
            for (size_t n = at; n < std::min(at + phase_piece, model.size()); ++n) {
                error += std::conj(model[n]) * residual[antenna][n];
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
    const double noise_power = mean_power(residual);
    std::vector<double> phases_cycles;
    double explained = 0;
    for (const auto& [error, model] : pieces) {
        // Adding the noise holds the phase near zero where the burst is silent.
        phases_cycles.push_back(std::arg(error + model + 10 * noise_power) / (2 * pi));
        explained += model * std::pow(2 * pi * phases_cycles.back(), 2);
    }
    for (auto& signal : received) {
        derotate(signal, phases_cycles, piece);
    }
    return explained;
}

void front_end_correction::correct(synchronized_burst& burst, clock_aligner& clock,
                                   tone_canceller& tones, bool is_pilot)
{
    auto& received = burst.signals.received;
    auto& statics = *burst.statics;
    auto& reference = burst.signals.reference;
    statics.filter.set_reference(reference);
    d_amplifier.begin();
    for (int pass = 0;; ++pass) {
        fit_statics(received, statics, clock.missing_samples());
        // With only the pilot known, the data hides what would be corrected.
        if (is_pilot || pass == max_passes) {
            break;
        }
        const double model_energy = energy(d_model);
        const double linear_energy = linear_share * model_energy;
        const double tone_power = remove_tones(tones, received, statics.residual);
        burst.health.interference_power += tone_power * std::pow(burst.signals.received_scale, 2);
        double explained =
            remove_dc_and_image(received, statics.residual, clock.timing().offset.frequency_cycles);
        if (clock.timing().follows_direct_path) {
            explained += remove_cfo_and_drift(received, statics, clock);
            // Phase noise is taken out once. Only then do the others show their true size.
            if (!burst.has_removed_phase_noise && (explained <= linear_energy || pass >= 2) &&
                remove_phase_noise(received, statics.residual) > 0) {
                burst.has_removed_phase_noise = true;
                continue;
            }
        }
        // The distortion shows once the larger faults are gone, or are given up.
        if ((explained <= linear_energy || pass >= 2) &&
            d_amplifier.refine(reference, statics, model_energy)) {
            burst.signals.reference_energy = energy(reference.data(), reference.size());
            statics.filter.set_reference(reference);
        } else if (explained <= linear_energy && tone_power == 0) {
            break;
        }
    }
    const double distortion = d_amplifier.distortion_share();
    burst.health.distortion_db =
        distortion > 0 ? std::optional(10 * std::log10(distortion)) : std::nullopt;
    statics.taps = statics.filter.taps();
}

} // namespace gr::otfs_isac::dsp
