// The steps that do not depend on the modulation, and the choice of the equalizer.

#include "burst_equalizer.h"

#include "core/multiversioned.h"
#include "core/require.h"
#include "equalizer.h"
#include "ofdm_equalizer.h"

#include <algorithm>

namespace gr::otfs_isac::dsp {

namespace {

samples scaled_pilot(const frame_layout& layout)
{
    samples pilot(layout.pilot().size());
    add_scaled(pilot.data(), layout.pilot().data(), 1 / layout.data_amplitude(), pilot.size());
    return pilot;
}

MULTIVERSIONED
void write_signs(std::uint8_t* bits, const float* ratios, size_t count)
{
#pragma omp simd
    for (size_t bit = 0; bit < count; ++bit) {
        bits[bit] = ratios[bit] > 0 ? 1 : 0;
    }
}

std::vector<echo> with_gains_times(std::vector<echo> paths, double factor)
{
    for (auto& one : paths) {
        for (auto& gain : one.gains) {
            gain *= factor;
        }
    }
    return paths;
}

} // namespace

burst_equalizer::burst_equalizer(const waveform& shape, const equalizer_settings& settings)
    : d_shape(shape),
      d_settings(settings),
      d_layout(shape),
      d_pilot(scaled_pilot(d_layout)),
      d_modulator(shape),
      d_grids(shape.burst_cells())
{
    require(settings.max_steps >= 1, "max_steps", settings.max_steps, "positive");
}

double burst_equalizer::first_noise_guess(double power, double echo_power)
{
    return std::max({ power - echo_power, 0.02 * power, min_variance });
}

void burst_equalizer::equalize(const antenna_samples& received, std::vector<echo> paths,
                               std::optional<double> noise_power, bool is_coarse)
{
    equalize_scaled(received, with_gains_times(std::move(paths), d_layout.data_amplitude()),
                    noise_power, is_coarse);
}

std::vector<echo> burst_equalizer::equalize_predicted(const antenna_samples& received,
                                                      const std::vector<predicted_shift>& predicted,
                                                      double expected_noise_power)
{
    return with_gains_times(fit_scaled(received, predicted, expected_noise_power),
                            1 / d_layout.data_amplitude());
}

void burst_equalizer::set_known(size_t frame, const std::uint8_t* bits)
{
    set_zero(d_grids.data(), d_pilot.size());
    for (const auto cell : d_layout.data_cells()) {
        d_grids[cell] = d_layout.constellation().map(bits);
        bits += d_layout.constellation().bits_per_symbol();
    }
    take_known(frame, d_grids.data());
}

samples burst_equalizer::pilot_burst()
{
    for (size_t at = 0; at < d_grids.size(); at += d_pilot.size()) {
        std::copy(d_pilot.begin(), d_pilot.end(), &d_grids[at]);
    }
    samples burst(d_shape.burst_samples());
    d_modulator.modulate(d_grids.data(), burst.data(), d_shape.frames_per_burst);
    return burst;
}

const samples& burst_equalizer::believed_grids(float amplitude)
{
    const auto& data = extrinsic_grids();
    const size_t cells = d_pilot.size();
    for (size_t frame = 0, at = 0; at < d_grids.size(); ++frame, at += cells) {
        combine(&d_grids[at], static_cast<float>(amplitude / grid_scale(frame)), &data[at],
                amplitude, d_pilot.data(), cells);
    }
    return d_grids;
}

void burst_equalizer::write_reference(sample* burst)
{
    d_modulator.modulate(believed_grids(d_layout.data_amplitude()).data(), burst,
                         d_shape.frames_per_burst);
}

const decided_burst& burst_equalizer::decide()
{
    auto& ratios = d_decided.log_likelihood_ratios;
    d_decided.symbols.resize(d_layout.data_symbols() * d_shape.frames_per_burst);
    ratios.resize(d_layout.data_bits() * d_shape.frames_per_burst);
    d_decided.bits.resize(ratios.size());
    write_soft_decisions();
    write_signs(d_decided.bits.data(), ratios.data(), ratios.size());
    return d_decided;
}

std::unique_ptr<burst_equalizer> make_equalizer(const waveform& shape,
                                                const equalizer_settings& settings)
{
    if (shape.is_ofdm()) {
        require(settings.method != equalizer_method::gradient_descent, "method", "gradient_descent",
                "one_tap, lmmse or expectation_propagation for OFDM");
        return std::make_unique<ofdm_equalizer>(shape, settings);
    }
    require(settings.method != equalizer_method::one_tap, "method", "one_tap",
            "another for OTFS, whose cells have no single tap");
    return std::make_unique<equalizer>(shape, settings);
}

} // namespace gr::otfs_isac::dsp
