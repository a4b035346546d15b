// The regressions that front_end_correction.h lists, and the loop around them.

#include "front_end_correction.h"

#include "core/multiversioned.h"
#include "phase_noise.h"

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

// The drift is measured exactly if the rough measure shows this share of a significant energy.
// Noise alone does so in 5 % of bursts, and a drift of twice the significant energy in 96 %.
constexpr double rough_drift_share = 1.0 / 3;

/// e -= j radians t (y - e), with t from the middle.
MULTIVERSIONED
void subtract_rotation(samples& residual, const samples& received, float radians)
{
    const auto count = static_cast<int>(residual.size());
    const int middle = count / 2;
    float* e = parts(residual.data());
    const float* y = parts(received.data());
#pragma omp simd
    for (int n = 0; n < count; ++n) {
        const float angle = radians * static_cast<float>(n - middle);
        const long at = 2L * n;
        const float real = y[at] - e[at];
        const float imaginary = y[at + 1] - e[at + 1];
        e[at] += angle * imaginary;
        e[at + 1] -= angle * real;
    }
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

/// Samples from before the recording began are filled in with the static echoes.
void fit_statics(antenna_samples& received, static_fit& statics, size_t missing_samples)
{
    statics.filter.fit(received);
    statics.filter.subtract(received, statics.residual);
    for (size_t antenna = 0; antenna < received.size(); ++antenna) {
        sample* signal = received[antenna].data();
        combine(signal, 1, signal, -1, statics.residual[antenna].data(), missing_samples);
        set_zero(statics.residual[antenna].data(), missing_samples);
    }
}

} // namespace

void front_end_correction::measure(const antenna_samples& received, const antenna_samples& residual,
                                   const burst_timing& timing)
{
    d_sums.measure(received, residual, timing.offset.frequency_cycles, timing.follows_direct_path);
    d_noise_power =
        d_sums.residual_energy / static_cast<double>(residual.size() * residual.front().size());
}

/// Both arise after the mixer, so taking out the CFO has shifted them by once and twice its size.
double front_end_correction::remove_dc_and_image(antenna_samples& received,
                                                 antenna_samples& residual,
                                                 const burst_timing& timing)
{
    const size_t count = received.front().size();
    double explained = 0;
    d_regressors.resize(received.size());
    for (const bool is_image : { false, true }) {
        const double before = explained;
        for (size_t antenna = 0; antenna < received.size(); ++antenna) {
            const auto& sums = d_sums.antennas[antenna];
            const double own = is_image ? sums.received_energy + 1e-20 : static_cast<double>(count);
            const auto size = (is_image ? sums.image : sums.dc) / own;
            if (!(std::norm(size) * own > significant_energy * d_noise_power)) {
                continue;
            }
            explained += std::norm(size) * own;
            auto& shape = d_regressors[antenna];
            shape.resize(count);
            if (is_image) {
                volk_32fc_conjugate_32fc(shape.data(), received[antenna].data(), count);
            } else {
                std::fill(shape.begin(), shape.end(), 1);
            }
            rotate(shape.data(), shape.data(), count, 0,
                   (is_image ? -2 : -1) * timing.offset.frequency_cycles);
            dsp::add_scaled(residual[antenna].data(), shape.data(), sample(-size), count);
            dsp::add_scaled(received[antenna].data(), shape.data(), sample(-size), count);
        }
        if (explained > before) {
            measure(received, residual, timing);
        }
    }
    return explained;
}

double front_end_correction::remove_cfo(antenna_samples& received, antenna_samples& residual,
                                        clock_aligner& clock)
{
    auto& pieces = d_sums.pieces;
    const auto step = static_cast<double>(pieces.piece_samples);
    const double first_time = (step - static_cast<double>(received.front().size())) / 2;
    double product = 0;
    double weight = 1e-20;
    for (size_t piece = 0; piece < pieces.model.size(); ++piece) {
        const double time = first_time + step * static_cast<double>(piece);
        product += time * pieces.across[piece];
        weight += time * time * pieces.model[piece];
    }
    const double radians = product / weight;
    if (!(radians * product > significant_energy * d_noise_power)) {
        return 0;
    }
    for (size_t antenna = 0; antenna < received.size(); ++antenna) {
        subtract_rotation(residual[antenna], received[antenna], static_cast<float>(radians));
    }
    for (size_t piece = 0; piece < pieces.model.size(); ++piece) {
        const double time = first_time + step * static_cast<double>(piece);
        pieces.across[piece] -= static_cast<float>(radians * time) * pieces.model[piece];
    }
    clock.remove_cfo(radians / (2 * pi), received);
    return radians * product;
}

double front_end_correction::remove_drift(antenna_samples& received, static_fit& statics,
                                          clock_aligner& clock)
{
    const double min_energy = significant_energy * d_noise_power;
    if (!(d_sums.rough_drift_energy > rough_drift_share * min_energy)) {
        return 0;
    }
    for (auto& derivative : d_regressors) {
        derivative.resize(received.front().size());
        set_zero(derivative.data(), derivative.size());
    }
    statics.filter.add_echoes(-1, d_regressors, true);
    weigh_by_time(d_regressors);
    const double weight = energy(d_regressors) + 1e-20;
    const double drift = dot(d_regressors, statics.residual).real() / weight;
    const double explained = drift * drift * weight;
    if (explained > linear_share * statics.filter.echo_energy()) {
        clock.remove_drift(drift, received);
    } else if (explained > min_energy) {
        add_scaled(received, d_regressors, -drift);
        add_scaled(statics.residual, d_regressors, -drift);
        clock.note_drift(drift);
    } else {
        // Too little to take out. But if it is real, every later burst would be measured for it.
        clock.expect_drift(drift / 2);
    }
    return explained;
}

double front_end_correction::correct(synchronized_burst& burst, clock_aligner& clock,
                                     tone_canceller& tones, bool is_pilot)
{
    auto& received = burst.signals.received;
    auto& statics = *burst.statics;
    auto& reference = burst.signals.reference;
    statics.filter.set_reference(reference, is_pilot);
    d_amplifier.begin();
    if (is_pilot) {
        // The data hides what would be corrected, and a passive node often needs only the taps.
        if (clock.missing_samples() > 0) {
            fit_statics(received, statics, clock.missing_samples());
        } else {
            statics.filter.fit(received);
        }
        burst.health.distortion_db.reset();
        statics.taps = statics.filter.taps();
        return energy(received) - statics.filter.echo_energy();
    }
    bool is_measured = false; // the residual, as it is now
    for (int pass = 0;; ++pass) {
        fit_statics(received, statics, clock.missing_samples());
        if (pass == max_passes) {
            is_measured = false;
            break;
        }
        const double model_energy = statics.filter.echo_energy();
        const double linear_energy = linear_share * model_energy;
        const double tone_power = remove_tones(tones, received, statics.residual);
        burst.health.interference_power += tone_power * std::pow(burst.signals.received_scale, 2);
        measure(received, statics.residual, clock.timing());
        double explained = remove_dc_and_image(received, statics.residual, clock.timing());
        is_measured = true;
        if (clock.timing().follows_direct_path) {
            double by_clock = remove_cfo(received, statics.residual, clock);
            by_clock += remove_drift(received, statics, clock);
            explained += by_clock;
            is_measured = by_clock == 0;
            // Phase noise is taken out once. Only then do the others show their true size.
            if (!burst.has_removed_phase_noise && (explained <= linear_energy || pass >= 2) &&
                remove_phase_noise(received, d_sums.pieces, d_noise_power)) {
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
    return is_measured ? d_sums.residual_energy : energy(statics.residual);
}

} // namespace gr::otfs_isac::dsp
