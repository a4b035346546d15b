// Test signals, and the measure of their errors.

#pragma once

#include "modem/frame_layout.h"
#include "modem/zak_transform.h"

#include <random>

namespace gr::otfs_isac::test {

using complex = std::complex<double>;

/// A sample, or zero beyond the ends.
inline complex at(const dsp::samples& values, long index)
{
    return index >= 0 && index < static_cast<long>(values.size()) ? values[index] : dsp::sample();
}

inline waveform odd_grid(int delay_bins, int doppler_bins, int frames)
{
    waveform shape;
    shape.subcarrier_spacing_hz = 61.44e6 / delay_bins;
    shape.delay_bins = delay_bins;
    shape.doppler_bins = doppler_bins;
    shape.frames_per_burst = frames;
    shape.cyclic_prefix = 1;
    shape.pilot = pilot_kind::spread;
    return shape;
}

inline dsp::samples random_burst(const waveform& shape)
{
    const dsp::frame_layout layout(shape);
    std::mt19937 random(1);
    std::vector<std::uint8_t> bits(layout.data_bits());
    dsp::samples grids(shape.burst_cells());
    for (size_t at = 0; at < grids.size(); at += shape.frame_cells()) {
        std::generate(bits.begin(), bits.end(), [&] { return random() & 1U; });
        layout.frame(bits.data(), &grids[at]);
    }
    dsp::samples burst(shape.burst_samples());
    dsp::zak_transform(shape).modulate(grids.data(), burst.data(), shape.frames_per_burst);
    return burst;
}

inline dsp::samples noise(size_t count, unsigned seed)
{
    std::mt19937 random(seed);
    std::normal_distribution<float> normal(0, std::sqrt(0.5F));
    dsp::samples values(count);
    for (auto& value : values) {
        value = { normal(random), normal(random) };
    }
    return values;
}

/// The root of the error's energy over that of what is wanted.
template <typename Plain>
double relative_error(const dsp::samples& found, const Plain& wanted)
{
    double error = 0;
    double size = 1e-30;
    for (size_t n = 0; n < found.size(); ++n) {
        const std::complex<double> plain = wanted(n);
        error += std::norm(std::complex<double>(found[n]) - plain);
        size += std::norm(plain);
    }
    return std::sqrt(error / size);
}

} // namespace gr::otfs_isac::test
