#include "burst_block.h"
#include "core/require.h"
#include "messages.h"
#include "sync/burst_finder.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/otfs_isac/burst_capture.h>

#include <deque>

namespace gr::otfs_isac {

namespace {

constexpr size_t max_waiting_bursts = 3;

class burst_capture_impl : public burst_capture, public guarded_block
{
public:
    burst_capture_impl(const waveform& shape, const capture_settings& settings, std::string node,
                       int antennas, const std::vector<gr_complex>& sent, bool live)
        : gr::block("burst_capture",
                    io_signature::make(checked_antennas(antennas), antennas, sizeof(gr_complex)),
                    io_signature::makev(1, sent.empty() ? 1 : 2,
                                        { antenna_item_bytes(antennas), antenna_item_bytes(1) })),
          d_shape(shape),
          d_node(std::move(node)),
          d_antennas(antennas),
          d_sent(sent.begin(), sent.end()),
          d_live(live),
          d_finder(shape, settings, antennas)
    {
        set_tag_propagation_policy(TPP_DONT);
        for (int port = 0; port < output_signature()->max_streams(); ++port) {
            set_min_output_buffer(port, 1 << 16);
        }
        message_port_register_out(pmt::mp("status"));
    }

    void forecast(int space, gr_vector_int& required) override
    {
        // One item stays unread, or the scheduler would end the block with bursts still waiting.
        const bool has_work = is_draining() || (!d_waiting.empty() && space > 1);
        std::fill(required.begin(), required.end(), has_work ? 0 : d_held + 1);
    }

    int general_work(int space, gr_vector_int& available, gr_vector_const_void_star& in,
                     gr_vector_void_star& out) override
    {
        guarded([&] {
            const bool draining = is_draining();
            if (d_live || d_waiting.empty()) {
                read(in, *std::min_element(available.begin(), available.end()));
            }
            // The scheduler does not call a block whose output is full.
            write(out, d_live && !draining ? space - 1 : space);
            if (draining && d_waiting.empty()) {
                end();
            }
        });
        if (run_has_failed()) {
            end();
        }
        // After a call that has produced nothing, the scheduler waits until the next block's work()
        // has returned. The radio would overflow meanwhile, so every call claims to have produced.
        detail()->d_produce_or = 1;
        return has_ended() ? WORK_DONE : WORK_CALLED_PRODUCE;
    }

private:
    bool is_draining()
    {
        const auto buffer = state_of(detail()->input(0));
        return buffer.writer_done && buffer.items <= d_held;
    }

    void read(const gr_vector_const_void_star& in, int available)
    {
        const std::uint64_t first = nitems_read(0);
        const std::uint64_t end = first + available;
        std::vector<tag_t> tags;
        std::uint64_t at = first + d_held;
        while (at < end && (d_live || d_waiting.empty())) {
            get_tags_in_range(tags, 0, at, end);
            std::uint64_t until = end;
            for (const auto& tag : tags) {
                until = tag.offset > at ? std::min(until, tag.offset) : until;
            }
            follow_clock(tags, at);
            std::vector<const gr_complex*> antennas;
            for (const void* items : in) {
                antennas.push_back(static_cast<const gr_complex*>(items) + (at - first));
            }
            at += d_finder.push(antennas, 1, until - at);
            if (auto found = d_finder.take()) {
                accept(std::move(*found));
            }
        }
        d_held = at > first ? 1 : 0;
        consume_each(static_cast<int>(at - first) - d_held);
    }

    /// A radio tags its rate after each gap, and its time too if it has a clock.
    void follow_clock(const std::vector<tag_t>& tags, std::uint64_t offset)
    {
        std::optional<std::int64_t> position;
        bool is_tagged = false;
        const double rate_hz = d_shape.sample_rate_hz();
        for (const auto& tag : tags) {
            if (tag.offset == offset && pmt::eq(tag.key, pmt::mp("rx_time"))) {
                const auto seconds = pmt::to_uint64(pmt::tuple_ref(tag.value, 0));
                const double whole_hz = std::round(rate_hz);
                position = static_cast<std::int64_t>(seconds) * std::llround(whole_hz) +
                           std::llround(static_cast<double>(seconds) * (rate_hz - whole_hz) +
                                        pmt::to_double(pmt::tuple_ref(tag.value, 1)) * rate_hz);
            } else if (tag.offset == offset && pmt::eq(tag.key, pmt::mp("rx_rate"))) {
                is_tagged = true;
                require(std::abs(pmt::to_double(tag.value) / rate_hz - 1) < 1e-7, "rx_rate",
                        pmt::to_double(tag.value), "delay_bins times subcarrier_spacing_hz");
            }
        }
        if (position || is_tagged) {
            d_finder.jump_to(position);
            d_had_gap = offset > 0;
            d_overflows += d_had_gap ? 1 : 0;
        }
    }

    void accept(dsp::captured_burst found)
    {
        if (d_last_number && found.number > *d_last_number) {
            (d_had_gap ? d_lost_in_gaps : d_not_found) += found.number - *d_last_number - 1;
        }
        d_had_gap = false;
        d_last_number = found.number;
        if (d_waiting.size() < max_waiting_bursts) {
            ++d_captured;
            d_waiting.push_back(std::move(found));
        } else {
            ++d_dropped;
        }
        tell();
    }

    void write(gr_vector_void_star& out, size_t space)
    {
        if (d_waiting.empty()) {
            return;
        }
        bool is_sent = true;
        for (int port = 0; port < static_cast<int>(out.size()); ++port) {
            const auto& values = port == 0 ? d_waiting.front().values : d_sent;
            const size_t width = port == 0 ? d_antennas : 1;
            const size_t count = std::min(space, values.size() / width - d_written[port]);
            if (d_written[port] == 0 && count > 0) {
                for (const auto& tag :
                     burst_tags(dsp::burst_start_sample(d_shape, d_waiting.front().number),
                                values.size() / width)) {
                    add_item_tag(port, nitems_written(port), tag.key, tag.value);
                }
            }
            std::copy_n(values.data() + d_written[port] * width, count * width,
                        static_cast<gr_complex*>(out[port]));
            d_written[port] += count;
            produce(port, static_cast<int>(count));
            is_sent = is_sent && d_written[port] * width == values.size();
        }
        if (is_sent) {
            d_waiting.pop_front();
            d_written.fill(0);
        }
    }

    void tell()
    {
        // Not publish(), which could wait.
        message_port_pub(pmt::mp("status"),
                         messages::status(d_node, { { "captured", d_captured },
                                                    { "dropped", d_dropped },
                                                    { "lost_in_gaps", d_lost_in_gaps },
                                                    { "not_found", d_not_found },
                                                    { "overflows", d_overflows } }));
    }

    void finish() override { tell(); }

    waveform d_shape;
    std::string d_node;
    size_t d_antennas;
    dsp::samples d_sent;
    bool d_live;
    dsp::burst_finder d_finder;
    int d_held = 0;
    std::deque<dsp::captured_burst> d_waiting;
    std::array<size_t, 2> d_written{};
    std::optional<std::int64_t> d_last_number;
    bool d_had_gap = false;
    long d_captured = 0;
    long d_dropped = 0;
    long d_lost_in_gaps = 0;
    long d_not_found = 0;
    long d_overflows = 0;
};

} // namespace

burst_capture::sptr burst_capture::make(const waveform& shape, const capture_settings& settings,
                                        const std::string& node, int antennas,
                                        const std::vector<gr_complex>& sent, bool live)
{
    return gnuradio::make_block_sptr<burst_capture_impl>(shape, settings, node, antennas, sent,
                                                         live);
}

} // namespace gr::otfs_isac
