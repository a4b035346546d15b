// The modulator and demodulator blocks, around zak_transform.

#include "burst_block.h"
#include "modem/zak_transform.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/otfs_isac/demodulator.h>
#include <gnuradio/otfs_isac/modulator.h>

namespace gr::otfs_isac {

namespace {

class modulator_impl : public modulator, public burst_block
{
public:
    explicit modulator_impl(const waveform& shape)
        : gr::block("modulator", antenna_stream(1), antenna_stream(1)),
          burst_block({ shape.burst_cells(), shape.interval_samples() }),
          d_shape(shape),
          d_transform(shape)
    {
    }

private:
    void process() override
    {
        auto& grids = padded_input(0, d_shape.burst_cells());
        auto& sent = emit(0, grids.start_sample, d_shape.burst_samples());
        d_transform.modulate(grids.as<gr_complex>(), sent.as<gr_complex>(),
                             d_shape.frames_per_burst);
        release(0);
    }

    waveform d_shape;
    dsp::zak_transform d_transform;
};

class demodulator_impl : public demodulator, public burst_block
{
public:
    demodulator_impl(const waveform& shape, int antennas)
        : gr::block("demodulator", antenna_stream(antennas), antenna_stream(antennas)),
          burst_block({ shape.burst_samples(), shape.interval_samples() }),
          d_shape(shape),
          d_transform(shape, antennas)
    {
    }

private:
    void process() override
    {
        auto& received = padded_input(0, std::max(input(0)->items, d_shape.burst_samples()));
        auto& grids = emit(0, received.start_sample, d_shape.burst_cells());
        d_transform.demodulate(received.as<gr_complex>(), grids.as<gr_complex>(),
                               d_shape.frames_per_burst);
        release(0);
    }

    waveform d_shape;
    dsp::zak_transform d_transform;
};

} // namespace

modulator::sptr modulator::make(const waveform& shape)
{
    return gnuradio::make_block_sptr<modulator_impl>(shape);
}

demodulator::sptr demodulator::make(const waveform& shape, int antennas)
{
    return gnuradio::make_block_sptr<demodulator_impl>(shape, antennas);
}

} // namespace gr::otfs_isac
