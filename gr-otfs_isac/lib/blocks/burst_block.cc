// Gathers each input's items into a burst, calls process(), and writes its bursts out in whatever
// pieces the scheduler has room for.

#include "burst_block.h"

#include "core/require.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>

namespace gr::otfs_isac {

namespace {

constexpr long max_burst_items = 8 * max_burst_samples; // room for the bits of 64-QAM
// Several of the paper's frames. GNU Radio's default holds less than two.
constexpr long buffer_items = 32768;

pmt::pmt_t start_key() { return pmt::mp("burst_start"); }
pmt::pmt_t length_key() { return pmt::mp("burst_len"); }
pmt::pmt_t backlog_key() { return pmt::mp("backlog"); }

} // namespace

int antenna_item_bytes(int antennas)
{
    return checked_antennas(antennas) * static_cast<int>(sizeof(gr_complex));
}

tag_t make_tag(std::uint64_t offset, const char* key, const pmt::pmt_t& value)
{
    tag_t tag;
    tag.offset = offset;
    tag.key = pmt::mp(key);
    tag.value = value;
    return tag;
}

std::vector<tag_t> burst_tags(std::uint64_t start_sample, size_t items)
{
    return { make_tag(0, "burst_start", pmt::from_uint64(start_sample)),
             make_tag(0, "burst_len", pmt::from_long(static_cast<long>(items))) };
}

io_signature::sptr antenna_stream(int antennas)
{
    return io_signature::make(1, 1, antenna_item_bytes(antennas));
}

io_signature::sptr decided_streams()
{
    return io_signature::makev(0, 3, { 1, sizeof(gr_complex), sizeof(float) });
}

burst_block::burst_block(untagged_bursts untagged)
    : d_untagged(untagged),
      d_inlets(input_signature()->max_streams()),
      d_outlets(output_signature()->max_streams())
{
    set_tag_propagation_policy(TPP_DONT);
    // The scheduler would end the block with its first publisher, whatever its streams still hold.
    set_msg_handler(pmt::mp("system"),
                    [this](const pmt::pmt_t&) { d_a_publisher_has_ended = true; });
    for (size_t port = 0; port < d_outlets.size(); ++port) {
        set_min_output_buffer(static_cast<int>(port), buffer_items);
    }
    // A branch that bypasses this block, as the sent bits do on their way to an error counter,
    // stalls until a whole burst has come through. It shares the buffer of this block's input. A
    // relative rate of 1 / n makes GNU Radio size that buffer for 2 n items.
    if (untagged.items > 0 && output_signature()->min_streams() > 0 &&
        input_signature()->sizeof_stream_item(0) <= antenna_item_bytes(1)) {
        set_relative_rate(1, untagged.items);
    }
}

burst* burst_block::input(size_t port)
{
    return d_inlets[port].whole ? &d_inlets[port].gathered : nullptr;
}

burst& burst_block::padded_input(size_t port, size_t items)
{
    auto& waiting = d_inlets[port].gathered;
    if (waiting.items > items) {
        throw std::invalid_argument(name() + ": a burst of " + std::to_string(waiting.items) +
                                    " items arrived, but the waveform's have " +
                                    std::to_string(items));
    }
    if (waiting.items < items) {
        d_logger->warn("a burst of {} items was filled up to {} with zeros", waiting.items, items);
        const size_t item_bytes = input_signature()->sizeof_stream_item(static_cast<int>(port));
        waiting.bytes.resize(std::exchange(waiting.items, items) * item_bytes);
        waiting.bytes.resize(items * item_bytes);
    }
    return waiting;
}

void burst_block::release(size_t port)
{
    auto& from = d_inlets[port];
    from.whole = false;
    from.expected_items = 0;
    from.gathered.items = 0;
    from.gathered.backlog = 0;
    from.gathered.borrowed = nullptr;
}

void burst_block::emit_by(size_t port, std::uint64_t start_sample, size_t items, item_writer write)
{
    auto& to = d_outlets[port];
    to.sent = 0;
    to.pending.start_sample = start_sample;
    to.pending.items = items;
    to.pending.tags = burst_tags(start_sample, items);
    to.write = std::move(write);
}

burst& burst_block::emit(size_t port, std::uint64_t start_sample, size_t items)
{
    emit_by(port, start_sample, items, nullptr);
    auto& pending = d_outlets[port].pending;
    pending.bytes.resize(items * output_signature()->sizeof_stream_item(static_cast<int>(port)));
    return pending;
}

void burst_block::restart(bool /*is_unlock*/)
{
    for (size_t port = 0; port < d_inlets.size(); ++port) {
        auto& from = d_inlets[port];
        if (!from.whole || from.gathered.borrowed != nullptr) {
            release(port);
        }
        from.held = 0;
        from.ended = false;
    }
    for (auto& to : d_outlets) {
        to.sent = to.sent > 0 ? to.pending.items : 0;
    }
    d_a_publisher_has_ended = false;
}

bool burst_block::has_pending_output() const
{
    return std::any_of(d_outlets.begin(), d_outlets.end(),
                       [](const outlet& to) { return to.sent < to.pending.items; });
}

void burst_block::send_output(int space, gr_vector_void_star& out)
{
    for (int port = 0; port < static_cast<int>(d_outlets.size()); ++port) {
        auto& to = d_outlets[port];
        if (port >= static_cast<int>(out.size())) {
            to.sent = to.pending.items;
        }
        const size_t count = std::min<size_t>(space, to.pending.items - to.sent);
        if (count == 0) {
            continue;
        }
        for (const auto& tag : to.pending.tags) {
            if (tag.offset >= to.sent && tag.offset < to.sent + count) {
                add_item_tag(port, nitems_written(port) + tag.offset - to.sent, tag.key, tag.value);
            }
        }
        if (to.write) {
            to.write(to.sent, count, out[port]);
        } else {
            const size_t item_bytes = output_signature()->sizeof_stream_item(port);
            std::memcpy(out[port], &to.pending.bytes[to.sent * item_bytes], count * item_bytes);
        }
        to.sent += count;
        produce(port, static_cast<int>(count));
    }
}

/// Begins a burst at this item, unless it is idle time between tagged bursts.
bool burst_block::open_burst(size_t port, std::uint64_t offset)
{
    auto& from = d_inlets[port];
    std::vector<tag_t> starts;
    std::vector<tag_t> lengths;
    get_tags_in_range(starts, port, offset, offset + 1, start_key());
    get_tags_in_range(lengths, port, offset, offset + 1, length_key());
    if (!starts.empty() && !lengths.empty()) {
        const long length = pmt::to_long(lengths.front().value);
        require(length >= 1 && length <= max_burst_items, "burst_len", length,
                "from 1 to 16777216");
        from.tagged = true;
        from.expected_items = length;
        from.gathered.start_sample = pmt::to_uint64(starts.front().value);
    } else if (from.tagged) {
        return false;
    } else if (d_untagged.items > 0) {
        from.expected_items = d_untagged.items;
        from.gathered.start_sample =
            std::llround(static_cast<double>(from.bursts) * d_untagged.interval_samples);
    } else {
        throw std::invalid_argument(name() + ": input " + std::to_string(port) +
                                    " does not begin with the tags burst_start and burst_len");
    }
    ++from.bursts;
    return true;
}

void burst_block::gather(size_t port, const std::uint8_t* items, int available)
{
    auto& from = d_inlets[port];
    const size_t item_bytes = input_signature()->sizeof_stream_item(static_cast<int>(port));
    const std::uint64_t first = nitems_read(port);
    const std::uint64_t end = first + available;
    const size_t capacity = scheduler::state_of(*this, port).capacity;
    std::uint64_t at = first + from.held;
    std::vector<tag_t> starts;
    while (at < end && !from.whole) {
        const bool inside = from.expected_items > 0 || open_burst(port, at);
        std::uint64_t until =
            inside ? std::min(end, at + from.expected_items - from.gathered.items) : end;
        // The next start ends the idle time, or a burst that was cut short.
        get_tags_in_range(starts, port, from.gathered.items > 0 ? at : at + 1, until, start_key());
        for (const auto& tag : starts) {
            until = std::min(until, tag.offset);
        }
        // The writer must keep room for another burst, or other readers could starve.
        if (inside && d_borrows_inputs && until - at == from.expected_items &&
            from.expected_items > buffer_items / 2 && 2 * from.expected_items < capacity) {
            from.gathered.borrowed = items + (at - first) * item_bytes;
            from.gathered.items = from.expected_items;
            from.whole = true;
        } else if (inside) {
            auto& bytes = from.gathered.bytes;
            // Never shrunk, since growing again would fill it with zeros.
            bytes.resize(std::max(bytes.size(), (from.gathered.items + until - at) * item_bytes));
            std::memcpy(&bytes[from.gathered.items * item_bytes], items + (at - first) * item_bytes,
                        (until - at) * item_bytes);
            from.gathered.items += until - at;
            from.whole = from.gathered.items == from.expected_items || !starts.empty();
        }
        if (from.whole && until > at) {
            std::vector<tag_t> backlogs;
            get_tags_in_range(backlogs, port, until - 1, until, backlog_key());
            from.gathered.backlog = backlogs.empty() ? 0 : pmt::to_long(backlogs.front().value);
        }
        at = until;
    }
    from.held = from.gathered.borrowed != nullptr ? static_cast<int>(from.gathered.items)
                : at > first                      ? 1
                                                  : 0;
    consume(static_cast<int>(port), static_cast<int>(at - first) - from.held);
    if (const auto buffer = scheduler::state_of(*this, port);
        !from.whole && buffer.writer_done && buffer.items == from.held) {
        from.whole = from.gathered.items > 0;
        from.ended = !from.whole;
    }
}

void burst_block::forecast(int /*noutput_items*/, gr_vector_int& required)
{
    // The scheduler waits for all inputs, but news on any one must be taken: its writer may be
    // what another input is waiting for.
    bool can_work = has_pending_output();
    for (size_t port = 0; port < required.size(); ++port) {
        const auto& from = d_inlets[port];
        const auto buffer = scheduler::state_of(*this, port);
        const bool waiting = !from.whole && !from.ended;
        can_work = can_work || (waiting && (buffer.writer_done || buffer.items > from.held));
        required[port] = waiting ? from.held + 1 : 0;
    }
    if (can_work) {
        std::fill(required.begin(), required.end(), 0);
    }
}

void burst_block::work_once(int space, gr_vector_int& available, gr_vector_const_void_star& in,
                            gr_vector_void_star& out)
{
    if (!has_pending_output()) {
        bool ready = true;
        bool all_ended = !d_inlets.empty();
        for (size_t port = 0; port < d_inlets.size(); ++port) {
            const auto& from = d_inlets[port];
            if (!from.whole && !from.ended) {
                gather(port, static_cast<const std::uint8_t*>(in[port]), available[port]);
            }
            ready = ready && (from.whole || from.ended);
            all_ended = all_ended && from.ended;
        }
        if (all_ended) {
            end();
        } else if (ready) {
            process();
        }
    }
    send_output(space, out);
}

int burst_block::general_work(int noutput_items, gr_vector_int& available,
                              gr_vector_const_void_star& in, gr_vector_void_star& out)
{
    guarded([&] { work_once(noutput_items, available, in, out); });
    if (run_has_failed()) {
        end();
    }
    return has_ended() ? WORK_DONE : WORK_CALLED_PRODUCE;
}

} // namespace gr::otfs_isac
