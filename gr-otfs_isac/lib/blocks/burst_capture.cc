// The burst_capture block: follows the radio's clock, and queues the bursts that burst_finder cuts.
//
// With a shared clock, a burst must begin exactly at its time. But the radio's samples may lie
// between those of the waveform's clock, and its rate may be slightly off. The whole samples of
// that offset move the cut, and the fraction is taken out by interpolation.

#include "burst_block.h"
#include "core/require.h"
#include "messages.h"
#include "sync/burst_finder.h"
#include "sync/sample_clock.h"

#include <gnuradio/otfs_isac/burst_capture.h>

#include <deque>

namespace gr::otfs_isac {

namespace {

// Bridges one slow burst of the receiver. A longer queue would only make live tracks late.
constexpr size_t max_waiting_bursts = 3;

// A little over a half, so that an offset of just that does not move the cut to and fro.
constexpr double max_offset_samples = 0.6;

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
          d_acquires(settings.acquire),
          d_finder(shape, settings, antennas),
          d_device_rate_hz(shape.sample_rate_hz())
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
        scheduler::claim_output(*this);
        return has_ended() ? WORK_DONE : WORK_CALLED_PRODUCE;
    }

private:
    void restart(bool is_unlock) override
    {
        d_held = 0;
        if (d_written != decltype(d_written){}) {
            d_waiting.pop_front();
            d_written.fill(0);
            ++d_dropped;
        }
        d_had_gap = true;
        d_needs_time = is_unlock && !d_acquires;
        d_has_time = false;
        d_offset_samples = 0;
        d_position = 0;
        d_finder.jump_to(d_acquires ? std::nullopt : std::optional(d_position));
    }

    bool is_draining()
    {
        const auto buffer = scheduler::state_of(*this, 0);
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
            const size_t taken = d_finder.push(antennas, 1, until - at);
            at += taken;
            d_position += static_cast<std::int64_t>(taken);
            d_offset_samples += static_cast<double>(taken) * drift();
            if (auto found = d_finder.take()) {
                align(*found);
                accept(std::move(*found));
            }
        }
        d_held = at > first ? 1 : 0;
        consume_each(static_cast<int>(at - first) - d_held);
    }

    /// By how much d_offset_samples grows with each sample.
    double drift() const
    {
        return d_has_time ? (d_shape.sample_rate_hz() - d_device_rate_hz) / d_device_rate_hz : 0;
    }

    /// A radio tags its rate after each gap, and its time too if it has a clock.
    void follow_clock(const std::vector<tag_t>& tags, std::uint64_t offset)
    {
        std::optional<std::int64_t> position;
        bool is_tagged = false;
        const double rate_hz = d_shape.sample_rate_hz();
        for (const auto& tag : tags) {
            if (tag.offset == offset && pmt::eq(tag.key, pmt::mp("rx_time"))) {
                const auto [whole, fraction] =
                    dsp::position_of({ pmt::to_uint64(pmt::tuple_ref(tag.value, 0)),
                                       pmt::to_double(pmt::tuple_ref(tag.value, 1)) },
                                     rate_hz);
                position = d_position = whole;
                d_offset_samples = fraction;
                d_has_time = true;
            } else if (tag.offset == offset && pmt::eq(tag.key, pmt::mp("rx_rate"))) {
                is_tagged = true;
                d_device_rate_hz = pmt::to_double(tag.value);
                require(std::abs(d_device_rate_hz / rate_hz - 1) < dsp::max_rate_error, "rx_rate",
                        d_device_rate_hz, "delay_bins times subcarrier_spacing_hz");
            }
        }
        if (std::exchange(d_needs_time, false) && !position) {
            throw std::invalid_argument(d_node + ": after unlock() the stream has no rx_time tag, "
                                                 "so the bursts' times are lost");
        }
        if (position || is_tagged) {
            d_finder.jump_to(position);
            d_had_gap = d_had_gap || offset > 0;
            d_overflows += offset > 0 ? 1 : 0;
        }
    }

    /// Moves a burst onto the waveform's clock, and the next cut to the nearest sample of it.
    void align(dsp::captured_burst& found)
    {
        if (d_acquires) {
            return; // the direct path will give the time
        }
        const size_t count = found.values.size() / d_antennas;
        d_delay(found.values.data(), count, d_antennas,
                d_offset_samples - drift() * static_cast<double>(count) / 2);
        const double next_offset = d_offset_samples + drift() * d_shape.interval_samples();
        if (std::abs(next_offset) > max_offset_samples) {
            const std::int64_t slip = std::llround(next_offset);
            d_offset_samples -= static_cast<double>(slip);
            d_position += slip;
            d_finder.jump_to(d_position);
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
        publish_status();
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
            if (d_live && port == 0 && count > 0 &&
                (d_written[0] + count) * width == values.size()) {
                tag_backlog(count, values.size() / width);
            }
            d_written[port] += count;
            produce(port, static_cast<int>(count));
            is_sent = is_sent && d_written[port] * width == values.size();
        }
        if (is_sent) {
            d_waiting.pop_front();
            d_written.fill(0);
        }
    }

    /// On the last of the `count` items that end a burst. That one is written as the receiver takes
    /// up a long burst, so the backlog is then the newest.
    void tag_backlog(size_t count, size_t burst_items)
    {
        const auto unread = static_cast<size_t>(scheduler::unread_items(*this, 0));
        const size_t ahead = (unread - std::min(unread, d_written[0])) / burst_items;
        add_item_tag(0, nitems_written(0) + count - 1, pmt::mp("backlog"),
                     pmt::from_long(static_cast<long>(ahead + d_waiting.size() - 1)));
    }

    void publish_status()
    {
        // Not publish(), which could wait.
        message_port_pub(pmt::mp("status"),
                         messages::status(d_node, { { "captured", d_captured },
                                                    { "dropped", d_dropped },
                                                    { "lost_in_gaps", d_lost_in_gaps },
                                                    { "not_found", d_not_found },
                                                    { "overflows", d_overflows } }));
    }

    void finish() override { publish_status(); }

    waveform d_shape;
    std::string d_node;
    size_t d_antennas;
    dsp::samples d_sent;
    bool d_live;
    bool d_acquires;
    dsp::burst_finder d_finder;
    dsp::fractional_delay d_delay;
    double d_device_rate_hz;
    std::int64_t d_position = 0; ///< of the next sample, as the finder counts
    double d_offset_samples = 0; ///< by which that sample is later, on the waveform's clock
    bool d_has_time = false;
    bool d_needs_time = false;
    int d_held = 0; ///< items that were read but left in the buffer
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
