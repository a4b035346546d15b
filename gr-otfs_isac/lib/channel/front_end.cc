// Applies each of the emulated receiver's impairments.

#include "front_end.h"

#include "core/require.h"

#include <boost/random/uniform_01.hpp>

#include <algorithm>

namespace gr::otfs_isac::dsp {

front_end::front_end(const waveform& shape, const impairments& faults, int antennas,
                     std::uint64_t seed)
    : d_faults(faults),
      d_antennas(checked_antennas(antennas)),
      d_sample_rate_hz(shape.sample_rate_hz()),
      d_drift(faults.clock_error_ppm * 1e-6),
      d_frequency_cycles((faults.frequency_offset_hz - d_drift * shape.carrier_hz) /
                         d_sample_rate_hz),
      d_noise(seed),
      d_interference(seed + 0x9e3779b97f4a7c15),
      d_random(~seed)
{
    require(std::abs(faults.clock_error_ppm) <= 100, "clock_error_ppm", faults.clock_error_ppm,
            "from -100 to 100");
    require(std::isfinite(faults.time_offset_s + d_frequency_cycles), "time_offset_s",
            faults.time_offset_s, "finite, as frequency_offset_hz must");
    require(std::abs(faults.amplifier_backoff_db.value_or(0)) <= 100, "amplifier_backoff_db",
            faults.amplifier_backoff_db.value_or(0), "from -100 to 100");
    require(faults.linewidth_hz >= 0, "linewidth_hz", faults.linewidth_hz, "at least 0");
    require(faults.response.empty() || faults.response.size() % 2 == 1, "taps in response",
            faults.response.size(), "odd");
    require(faults.bits >= 0 && faults.bits <= 24 && (faults.bits == 0 || faults.full_scale > 0),
            "bits", faults.bits, "up to 24, with a full scale");
    require(faults.channel_gains.empty() || faults.channel_gains.size() == d_antennas,
            "number of channel_gains", faults.channel_gains.size(), "that of the antennas");
    for (const auto& gains : faults.interferers) {
        require(gains.size() == d_antennas, "number of an interferer's gains", gains.size(),
                "that of the antennas");
    }
}

/// Rapp's model of a solid-state amplifier, with a smoothness of 2: x / (1 + (|x| / A)^4)^(1/4). It
/// acts at twice the sample rate, and what falls outside the band is filtered out, not aliased.
void front_end::amplify(sample* values, size_t count) const
{
    const double power = energy(values, count) / static_cast<double>(count);
    if (!has_amplifier() || !(power > 0)) {
        return;
    }
    const double saturation = power * std::pow(10, *d_faults.amplifier_backoff_db / 10);
    const auto distortion = [&](sample value) {
        const double level = std::norm(value) / saturation;
        return value * static_cast<float>(1 / std::sqrt(std::sqrt(1 + level * level)) - 1);
    };
    path_operator interpolator(count, -1, 1);
    samples between(count);
    interpolator.set_signal(values, count);
    interpolator.resample(-0.5, 0, between.data(), count);
    std::transform(between.begin(), between.end(), between.begin(), distortion);
    interpolator.set_signal(between.data(), count);
    interpolator.resample(0.5, 0, between.data(), count);
    for (size_t n = 0; n < count; ++n) {
        values[n] += (distortion(values[n]) + between[n]) / 2.0F;
    }
}

double front_end::lateness_samples(double start_sample) const
{
    return d_faults.time_offset_s * d_sample_rate_hz + d_drift * start_sample;
}

void front_end::delay(samples& signal, double late_samples)
{
    const long whole = std::lround(late_samples);
    const samples early = signal;
    copy_window(signal, early, -whole, signal.size());
    const double reach = 1 + std::abs(d_drift) * static_cast<double>(signal.size());
    if (!d_resampler || !d_resampler->covers(signal.size(), reach)) {
        d_resampler.emplace(signal.size() + 256, -reach - 1, reach + 1);
    }
    d_resampler->set_signal(signal.data(), signal.size());
    d_resampler->resample(late_samples - static_cast<double>(whole), d_drift, signal.data(),
                          signal.size());
}

samples front_end::oscillator(size_t count, double start_sample)
{
    samples phasors(count, 1);
    double first_cycles = std::fmod(d_frequency_cycles * start_sample, 1);
    if (d_faults.linewidth_hz > 0) {
        first_cycles = boost::random::uniform_01<double>()(d_random);
        std::fill(phasors.begin(), phasors.end(), 0);
        // The real part of each is a step, with a variance of 2 pi linewidth / rate.
        d_noise.add(phasors.data(), count, 4 * pi * d_faults.linewidth_hz / d_sample_rate_hz);
        double radians = 0;
        for (auto& value : phasors) {
            radians += value.real();
            value = std::polar(1.0F, static_cast<float>(radians));
        }
    }
    rotate(phasors.data(), phasors.data(), count, first_cycles, d_frequency_cycles);
    return phasors;
}

void front_end::distort(sample* values, size_t count, double late_samples, double start_sample)
{
    const bool is_late = late_samples != 0 || d_drift != 0;
    if (!is_late && d_frequency_cycles == 0 && d_faults.linewidth_hz == 0 &&
        d_faults.response.empty()) {
        return;
    }
    const auto phasors = oscillator(count, start_sample);
    samples signal(count);
    for (size_t antenna = 0; antenna < d_antennas; ++antenna) {
        for (size_t n = 0; n < count; ++n) {
            signal[n] = values[n * d_antennas + antenna];
        }
        if (is_late) {
            delay(signal, late_samples);
        }
        if (!d_faults.response.empty()) {
            filter_centred(signal, samples(signal),
                           { d_faults.response.begin(), d_faults.response.end() });
        }
        for (size_t n = 0; n < count; ++n) {
            values[n * d_antennas + antenna] = signal[n] * phasors[n];
        }
    }
}

void front_end::add_interferers(sample* values, size_t count)
{
    for (const auto& gains : d_faults.interferers) {
        samples signal(count);
        d_interference.add(signal.data(), count, 1);
        for (size_t n = 0; n < count * d_antennas; ++n) {
            values[n] += gains[n % d_antennas] * signal[n / d_antennas];
        }
    }
}

void front_end::digitize(sample* values, size_t count, double noise_power)
{
    add_interferers(values, count);
    count *= d_antennas;
    if (!d_faults.channel_gains.empty()) {
        for (size_t n = 0; n < count; ++n) {
            values[n] *= d_faults.channel_gains[n % d_antennas];
        }
    }
    d_noise.add(values, count, noise_power);
    if (d_faults.image_gain != sample() || d_faults.dc_offset != sample()) {
        for (size_t n = 0; n < count; ++n) {
            values[n] += d_faults.image_gain * std::conj(values[n]) + d_faults.dc_offset;
        }
    }
    if (d_faults.full_scale > 0) {
        const auto top = static_cast<float>(d_faults.full_scale);
        const float step = std::ldexp(top, 1 - d_faults.bits);
        std::transform(parts(values), parts(values + count), parts(values), [&](float part) {
            return std::clamp(d_faults.bits > 0 ? step * std::rint(part / step) : part, -top, top);
        });
    }
}

size_t front_end::kept_samples(size_t count)
{
    const double draw = boost::random::uniform_01<double>()(d_random);
    if (draw >= d_faults.drop_probability) {
        return count;
    }
    return 1 +
           static_cast<size_t>(static_cast<double>(count - 1) * draw / d_faults.drop_probability);
}

} // namespace gr::otfs_isac::dsp
