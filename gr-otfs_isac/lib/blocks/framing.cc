// The framer and deframer blocks, around frame_layout.

#include "burst_block.h"
#include "messages.h"
#include "modem/frame_layout.h"

#include <gnuradio/io_signature.h>
#include <gnuradio/otfs_isac/deframer.h>
#include <gnuradio/otfs_isac/framer.h>

namespace gr::otfs_isac {

namespace {

class framer_impl : public framer, public burst_block
{
public:
    framer_impl(const waveform& shape, const dsp::frame_layout& layout)
        : gr::block("framer", io_signature::make(1, 1, 1),
                    io_signature::make(1, 1, sizeof(gr_complex))),
          burst_block({ layout.data_bits() * shape.frames_per_burst, shape.interval_samples() }),
          d_shape(shape),
          d_layout(layout)
    {
        message_port_register_out(pmt::mp("truth"));
    }

private:
    void process() override
    {
        auto& bits = padded_input(0, d_layout.data_bits() * d_shape.frames_per_burst);
        const auto highest = *std::max_element(bits.bytes.begin(), bits.bytes.end());
        if (highest > 1) {
            throw std::invalid_argument("framer: input byte " + std::to_string(highest) +
                                        " is not a bit; unpack the bytes to one bit each");
        }
        if (has_subscribers(pmt::mp("truth"))) {
            const auto about = messages::about("tx", static_cast<double>(bits.start_sample) /
                                                         d_shape.sample_rate_hz());
            publish(pmt::mp("truth"), messages::with_bits(about, bits.bytes.data(), bits.items));
        }
        auto* grids = emit(0, bits.start_sample, d_shape.burst_cells()).as<gr_complex>();
        for (int frame = 0; frame < d_shape.frames_per_burst; ++frame) {
            d_layout.frame(&bits.bytes[frame * d_layout.data_bits()],
                           grids + frame * d_shape.frame_cells());
        }
        release(0);
    }

    waveform d_shape;
    dsp::frame_layout d_layout;
};

class deframer_impl : public deframer, public burst_block
{
public:
    explicit deframer_impl(const waveform& shape)
        : gr::block("deframer", io_signature::make(1, 1, sizeof(gr_complex)),
                    io_signature::makev(1, 2, { 1, sizeof(gr_complex) })),
          burst_block({ shape.burst_cells(), shape.interval_samples() }),
          d_shape(shape),
          d_layout(shape)
    {
    }

private:
    void process() override
    {
        const size_t frames = d_shape.frames_per_burst;
        auto& grids = padded_input(0, d_shape.burst_cells());
        auto& bits = emit(0, grids.start_sample, frames * d_layout.data_bits());
        auto& symbols = emit(1, grids.start_sample, frames * d_layout.data_symbols());
        for (size_t frame = 0; frame < frames; ++frame) {
            d_layout.deframe(grids.as<gr_complex>() + frame * d_shape.frame_cells(),
                             symbols.as<gr_complex>() + frame * d_layout.data_symbols(),
                             &bits.bytes[frame * d_layout.data_bits()]);
        }
        release(0);
    }

    waveform d_shape;
    dsp::frame_layout d_layout;
};

} // namespace

framer::sptr framer::make(const waveform& shape)
{
    return gnuradio::make_block_sptr<framer_impl>(shape, dsp::frame_layout(shape));
}

deframer::sptr deframer::make(const waveform& shape)
{
    return gnuradio::make_block_sptr<deframer_impl>(shape);
}

} // namespace gr::otfs_isac
