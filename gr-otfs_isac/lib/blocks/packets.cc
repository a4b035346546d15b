// The packet_encoder and packet_decoder blocks, around frame_codec and reassembler.

#include "burst_block.h"
#include "core/require.h"
#include "messages.h"

#include <gnuradio/otfs_isac/packet_decoder.h>
#include <gnuradio/otfs_isac/packet_encoder.h>

namespace gr::otfs_isac {

namespace {

class packet_encoder_impl : public packet_encoder, public burst_block
{
public:
    packet_encoder_impl(const waveform& shape, std::uint64_t min_bursts, bool live)
        : gr::block("packet_encoder", io_signature::make(0, 0, 0), io_signature::make(1, 1, 1)),
          d_shape(shape),
          d_min_bursts(min_bursts),
          d_live(live),
          d_codec(shape)
    {
        // No handler: packets wait in the port's queue, where they hold their publisher back.
        message_port_register_in(pmt::mp("packets"));
    }

private:
    bool holds_publishers_back() const override { return true; }

    /// Cuts the next fragment from the current packet, or from the next one if it is there.
    bool take_fragment()
    {
        while (d_offset == d_packet.size()) {
            const auto message = delete_head_nowait(pmt::mp("packets"));
            if (!message) {
                return false;
            }
            if (!(pmt::is_pair(message) && pmt::is_u8vector(pmt::cdr(message)))) {
                require(messages::flag(message, "end_of_stream"), "message on packets", message,
                        "a PDU of bytes");
                d_told_to_end = true;
                continue;
            }
            d_packet = pmt::u8vector_elements(pmt::cdr(message));
            d_offset = 0;
            require(!d_packet.empty() && d_packet.size() <= link::max_packet_bytes,
                    "bytes in a packet", d_packet.size(), "from 1 to 65535");
        }
        const auto* first = &d_packet[d_offset];
        const size_t count = std::min(d_codec.fragment_bytes(), d_packet.size() - d_offset);
        d_fragments.push_back({ d_sequence, d_packet.size(), d_offset, { first, first + count } });
        d_offset += count;
        d_sequence += d_offset == d_packet.size() ? 1 : 0;
        return true;
    }

    void process() override
    {
        // Read before the queue is, since a publisher ends after its last message.
        const bool more_is_promised = !publishers_have_ended();
        const bool has_lost_publishers = !more_is_promised && a_publisher_has_ended();
        const auto frames = static_cast<size_t>(d_shape.frames_per_burst);
        while (d_fragments.size() < frames && take_fragment()) {
        }
        const bool is_over = d_told_to_end || has_lost_publishers;
        const bool is_due = d_fragments.empty()
                                ? !more_is_promised && d_bursts < d_min_bursts
                                : d_fragments.size() == frames || !more_is_promised || is_over;
        if (is_due || d_live) {
            emit_burst();
        } else if (is_over) {
            end();
        }
    }

    void emit_burst()
    {
        d_fragments.resize(d_shape.frames_per_burst, { d_sequence, 0, 0, {} });
        const auto start_sample =
            std::llround(static_cast<double>(d_bursts++) * d_shape.interval_samples());
        auto& bits = emit(0, start_sample, d_fragments.size() * d_codec.frame_bits());
        for (size_t frame = 0; frame < d_fragments.size(); ++frame) {
            d_codec.encode(d_fragments[frame], frame, &bits.bytes[frame * d_codec.frame_bits()]);
        }
        d_fragments.clear();
    }

    waveform d_shape;
    std::uint64_t d_min_bursts;
    bool d_live;
    link::frame_codec d_codec;
    std::vector<std::uint8_t> d_packet;
    size_t d_offset = 0;
    std::uint32_t d_sequence = 0;
    std::vector<link::fragment> d_fragments;
    std::uint64_t d_bursts = 0;
    bool d_told_to_end = false;
};

class packet_decoder_impl : public packet_decoder, public burst_block
{
public:
    packet_decoder_impl(const waveform& shape, std::string node)
        : gr::block("packet_decoder", io_signature::make(1, 1, sizeof(float)),
                    io_signature::make(0, 0, 0)),
          burst_block({ dsp::frame_layout(shape).data_bits() * shape.frames_per_burst,
                        shape.interval_samples() }),
          d_shape(shape),
          d_node(std::move(node)),
          d_codec(shape)
    {
        message_port_register_out(pmt::mp("packets"));
        message_port_register_out(pmt::mp("link"));
    }

private:
    void process() override
    {
        std::vector<std::optional<link::fragment>> frames(d_shape.frames_per_burst);
        auto& ratios = padded_input(0, frames.size() * d_codec.frame_bits());
        for (size_t frame = 0; frame < frames.size(); ++frame) {
            frames[frame] =
                d_codec.decode(ratios.as<float>() + frame * d_codec.frame_bits(), frame);
        }
        const auto about = messages::about(d_node, static_cast<double>(ratios.start_sample) /
                                                       d_shape.sample_rate_hz());
        const auto delivered = d_reassembler.add(frames);
        for (const auto& one : delivered.packets) {
            publish(pmt::mp("packets"), messages::packet(about, one));
        }
        publish(pmt::mp("link"), messages::with_counts(about, delivered, frames.size()));
        release(0);
    }

    waveform d_shape;
    std::string d_node;
    link::frame_codec d_codec;
    link::reassembler d_reassembler;
};

} // namespace

packet_encoder::sptr packet_encoder::make(const waveform& shape, std::uint64_t min_bursts,
                                          bool live)
{
    return gnuradio::make_block_sptr<packet_encoder_impl>(shape, min_bursts, live);
}

packet_decoder::sptr packet_decoder::make(const waveform& shape, const std::string& node)
{
    return gnuradio::make_block_sptr<packet_decoder_impl>(shape, node);
}

} // namespace gr::otfs_isac
