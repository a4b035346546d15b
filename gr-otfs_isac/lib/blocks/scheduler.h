// All that this module needs from GNU Radio's scheduler and that gr::block has no public call for.
// It was read against GNU Radio 3.10.5.

#pragma once

#include <gnuradio/block.h>

namespace gr::otfs_isac::scheduler {

struct input_state {
    int items;        ///< that are still unread
    bool writer_done; ///< so that no more will come
    size_t capacity;  ///< the most that can ever be unread
};

/// A block that gathers bursts must finish the last one when its input ends. general_work() is not
/// told of that end, and forecast() does not even see the items.
input_state state_of(const gr::block& block, size_t port);

/// The items of an output that its slowest reader has yet to take.
int unread_items(const gr::block& block, size_t port);

/// Makes the scheduler go on as if this call of general_work() had produced something.
///
/// After a call without output, the scheduler waits until the next block's work() has returned
/// (block_executor.cc). A block that discards most of a radio's stream would let it overflow.
void claim_output(const gr::block& block);

/// Sends a block the notice that the scheduler sends when one of its publishers has ended.
void post_end_notice(gr::block& block);

/// Tells the start() that top_block::unlock() causes from any other. Only unlock() keeps a block's
/// buffers, though it empties them (flat_flowgraph.cc).
class unlock_detector
{
public:
    /// To be called once in each start().
    bool is_unlock(const gr::block& block);

private:
    std::weak_ptr<block_detail> d_detail;
};

} // namespace gr::otfs_isac::scheduler
