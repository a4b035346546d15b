#include "zak_transform.h"

#include "require.h"

#include <volk/volk.h>

#include <algorithm>
#include <cmath>

namespace gr::otfs_isac::dsp {

namespace {

/// One block's weights: the pulse, and the scale that makes the transform unitary.
volk::vector<float> block_weights(const waveform& shape, const std::vector<float>& pulse,
                                  int antennas)
{
    volk::vector<float> weights(static_cast<size_t>(shape.delay_bins) * antennas,
                                1 / std::sqrt(static_cast<float>(shape.doppler_bins)));
    for (size_t index = 0; index < pulse.size() * antennas; ++index) {
        weights[index] *= pulse[index / antennas];
    }
    return weights;
}

} // namespace

zak_transform::zak_transform(const waveform& shape, int antennas)
    : d_prefix(static_cast<size_t>(shape.checked().cyclic_prefix) * checked_antennas(antennas)),
      d_transmit_weights(block_weights(shape, shape.transmit_pulse, antennas)),
      d_receive_weights(block_weights(shape, shape.receive_pulse, antennas)),
      d_in(shape.frame_cells() * antennas),
      d_out(d_in.size()),
      d_to_time(shape.doppler_bins, direction::inverse, d_transmit_weights.size()),
      d_to_doppler(shape.doppler_bins, direction::forward, d_receive_weights.size())
{
}

void zak_transform::weigh(const sample* in, const volk::vector<float>& weights)
{
    for (size_t at = 0; at < d_in.size(); at += weights.size()) {
        volk_32fc_32f_multiply_32fc(&d_in[at], in + at, weights.data(), weights.size());
    }
}

void zak_transform::modulate(const sample* grid, sample* frame)
{
    weigh(grid, d_transmit_weights);
    d_to_time(d_in.data(), d_out.data());
    std::copy_n(d_out.data() + d_out.size() - d_prefix, d_prefix, frame);
    std::copy(d_out.begin(), d_out.end(), frame + d_prefix);
}

void zak_transform::demodulate(const sample* frame, sample* grid)
{
    weigh(frame + d_prefix, d_receive_weights);
    d_to_doppler(d_in.data(), d_out.data());
    std::copy(d_out.begin(), d_out.end(), grid);
}

} // namespace gr::otfs_isac::dsp
