#include "path_operator.h"

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

void delay_spectrum(sample* out, const sample* in, size_t length, double delay_samples)
{
    const size_t half = length / 2;
    const double step_cycles = -delay_samples / static_cast<double>(length);
    // The bin at the band's edge lies half on each side. Given to one, it would bias the delay.
    const sample edge = in[half] * static_cast<float>(std::cos(pi * delay_samples));
    rotate(out, in, half, 0, step_cycles);
    rotate(out + half, in + half, half, delay_samples / 2, step_cycles);
    out[half] = edge;
}

path_operator::path_operator(size_t min_length)
    : d_spectrum(fast_length(min_length)),
      d_delayed(length()),
      d_time(length()),
      d_forward(length(), direction::forward),
      d_inverse(length(), direction::inverse)
{
}

void path_operator::set_signal(const sample* signal, size_t count)
{
    std::fill(d_time.begin(), d_time.end(), 0);
    add_scaled(d_time.data(), signal, 1 / static_cast<float>(length()), count);
    d_forward(d_time.data(), d_spectrum.data());
}

void path_operator::apply(shift by, double zero_phase_sample, size_t count, sample* echo)
{
    const double first_cycles = -by.doppler_cycles * zero_phase_sample;
    delay_spectrum(d_delayed.data(), d_spectrum.data(), length(), by.delay_samples);
    d_inverse(d_delayed.data(), d_time.data());
    rotate(echo, d_time.data(), count, first_cycles, by.doppler_cycles);
}

} // namespace gr::otfs_isac::dsp
