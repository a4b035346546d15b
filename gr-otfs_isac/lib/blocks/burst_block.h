// The base of the blocks that take and give whole bursts, and the stream formats that they share.

#pragma once

#include "guarded_block.h"

#include <gnuradio/io_signature.h>
#include <volk/volk_alloc.hh>

#include <cstdint>

namespace gr::otfs_isac {

/// The items of one burst on one port.
struct burst {
    std::uint64_t start_sample = 0; ///< its time, on the sample clock
    size_t items = 0;
    long backlog = 0; ///< of an input from a live source: the other bursts that wait to be read
    volk::vector<std::uint8_t> bytes;
    const std::uint8_t* borrowed = nullptr; ///< instead of the bytes: its place in the stream
    std::vector<tag_t> tags;                ///< of an output, by their offsets in the burst

    template <typename Value>
    Value* as()
    {
        return reinterpret_cast<Value*>(bytes.data());
    }

    const gr_complex* samples() const
    {
        return reinterpret_cast<const gr_complex*>(borrowed != nullptr ? borrowed : bytes.data());
    }
};

/// The size of an item that holds one complex sample per antenna.
int antenna_item_bytes(int antennas);

/// One stream of such items.
io_signature::sptr antenna_stream(int antennas);

/// Up to three streams: bits, data symbols and log-likelihood ratios.
io_signature::sptr decided_streams();

/// The tags burst_start and burst_len, at offset zero.
std::vector<tag_t> burst_tags(std::uint64_t start_sample, size_t items);

tag_t make_tag(std::uint64_t offset, const char* key, const pmt::pmt_t& value);

/// How a stream without burst tags is cut. With no items, such a stream is an error.
struct untagged_bursts {
    size_t items = 0;
    double interval_samples = 0;
};

/// A block that works on whole bursts, whatever their length and however the scheduler cuts
/// the stream. Bursts are marked by the tags burst_start and burst_len on their first item.
class burst_block : public guarded_block
{
public:
    void forecast(int noutput_items, gr_vector_int& required) final;
    int general_work(int noutput_items, gr_vector_int& available, gr_vector_const_void_star& in,
                     gr_vector_void_star& out) final;

protected:
    explicit burst_block(untagged_bursts untagged = {});

    /// Called when each input has a burst or has ended. It must release at least one input;
    /// a source that neither emits nor ends sleeps until its next message.
    virtual void process() = 0;

    /// Spares a copy of each long burst that is in the stream all at once. Inputs must then be read
    /// through samples() alone.
    void borrow_inputs() { d_borrows_inputs = true; }

    /// The waiting burst of an input, or null if that input has ended.
    burst* input(size_t port);

    /// The waiting burst, with zeros added up to `items`. A longer burst is an error.
    burst& padded_input(size_t port, size_t items);
    void release(size_t port);

    bool a_publisher_has_ended() const { return d_a_publisher_has_ended; }

    /// Space for the next burst of an output, which goes out once process() returns.
    burst& emit(size_t port, std::uint64_t start_sample, size_t items);

    /// Writes `count` items of a burst, from its item `first` on.
    using item_writer = std::function<void(size_t first, size_t count, void* out)>;

    /// Like emit(), but spares a copy: the items are written straight into the stream, in pieces.
    void emit_by(size_t port, std::uint64_t start_sample, size_t items, item_writer write);

    template <typename Values>
    void emit_copy(size_t port, std::uint64_t start_sample, const Values& values)
    {
        std::copy(
            values.begin(), values.end(),
            emit(port, start_sample, values.size()).template as<typename Values::value_type>());
    }

private:
    /// An input's burst while it is gathered.
    struct inlet {
        burst gathered;
        size_t expected_items = 0;
        bool whole = false;
        bool ended = false;
        bool tagged = false;
        std::uint64_t bursts = 0;
        /// Items that were read but left in the buffer. The scheduler ends a sink as soon as one
        /// input is finished and empty, whatever the others hold, so one item always stays.
        int held = 0;
    };
    /// An output's burst while it is written.
    struct outlet {
        burst pending;
        item_writer write; ///< instead of its bytes
        size_t sent = 0;
    };

    void restart(bool is_unlock) override;
    bool has_pending_output() const;
    void send_output(int space, gr_vector_void_star& out);
    void gather(size_t port, const std::uint8_t* items, int available);
    bool open_burst(size_t port, std::uint64_t offset);
    void work_once(int space, gr_vector_int& available, gr_vector_const_void_star& in,
                   gr_vector_void_star& out);

    untagged_bursts d_untagged;
    bool d_borrows_inputs = false;
    bool d_a_publisher_has_ended = false;
    std::vector<inlet> d_inlets;
    std::vector<outlet> d_outlets;
};

} // namespace gr::otfs_isac
