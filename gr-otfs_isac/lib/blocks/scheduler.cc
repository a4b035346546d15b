// The only file that reaches into the scheduler's block_detail. scheduler.h gives the reasons.

#include "scheduler.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <utility>

namespace gr::otfs_isac::scheduler {

input_state state_of(const gr::block& block, size_t port)
{
    const auto reader = block.detail()->input(port);
    const gr::thread::scoped_lock lock(*reader->mutex());
    return { reader->items_available(), reader->done(),
             static_cast<size_t>(reader->max_possible_items_available()) };
}

int unread_items(const gr::block& block, size_t port)
{
    const auto buffer = block.detail()->output(port);
    const gr::thread::scoped_lock lock(*buffer->mutex());
    return static_cast<int>(buffer->bufsize()) - 1 - buffer->space_available();
}

void claim_output(const gr::block& block) { block.detail()->d_produce_or = 1; }

void post_end_notice(gr::block& block)
{
    block._post(pmt::mp("system"), pmt::cons(pmt::mp("done"), pmt::from_long(1)));
}

bool unlock_detector::is_unlock(const gr::block& block)
{
    const auto earlier = std::exchange(d_detail, block.detail()).lock();
    return earlier && earlier == block.detail();
}

} // namespace gr::otfs_isac::scheduler
