// The base of every block of this module.

#pragma once

#include "scheduler.h"

#include <gnuradio/block.h>
#include <gnuradio/thread/thread.h>

#include <atomic>
#include <functional>
#include <mutex>

namespace gr::otfs_isac {

/// Mends three things that GNU Radio leaves to each block. An exception ends the run and reaches
/// the caller. A publisher waits for a slow subscriber, so that no message queue grows without
/// bound. And finish() is called exactly once, however the run ends.
class guarded_block : virtual public gr::block
{
public:
    bool start() override;
    bool stop() override;
    bool has_ended() const { return d_ended; }
    bool has_subscribers(const pmt::pmt_t& port);

protected:
    /// Runs the action, and keeps what it throws for rethrow_block_error().
    void guarded(const std::function<void()>& action);

    /// Whether any block has failed since this one started.
    bool run_has_failed() const;

    /// Publishes, first waiting for any of this module's blocks that has fallen behind.
    void publish(const pmt::pmt_t& port, const pmt::pmt_t& message);

    /// Whether a costly message is worth making: a view takes none until it has drawn the last.
    bool is_wanted(const pmt::pmt_t& port);
    virtual bool wants(const pmt::pmt_t& /*port*/) { return true; }

    /// Whether publishers wait for this block. One on a loop of messages must not hold them back.
    virtual bool holds_publishers_back() const { return false; }

    /// Whether an input's queue has its usual room for each of its publishers, and not for all.
    virtual bool has_room_for_each(const pmt::pmt_t& /*port*/) const { return false; }

    /// Of this module's blocks that publish to this one.
    bool has_publishers();
    bool publishers_have_ended();

    /// Handles a port's messages until `satisfied`. False if no more can come.
    bool wait_for(const pmt::pmt_t& port, const std::function<bool()>& satisfied);

    /// Calls finish() unless it has been called since the start.
    void end();

    /// Publishes the last messages: when the input has ended, or at stop() or lock().
    virtual void finish() {}

    /// Called at each start but the first. The stream buffers are then empty, so a burst that was
    /// partly read or written cannot be continued.
    virtual void restart(bool /*is_unlock*/) {}

private:
    using subscriber = std::pair<std::shared_ptr<guarded_block>, pmt::pmt_t>;
    std::vector<subscriber> own_subscribers(const pmt::pmt_t& port);
    std::vector<subscriber> own_subscribers();
    size_t queue_room(const pmt::pmt_t& port);
    void wake();

    std::atomic<bool> d_ended{ false };
    bool d_ending = false;
    unsigned d_failures_at_start = 0;
    std::mutex d_publishers_mutex;
    std::vector<std::pair<std::weak_ptr<guarded_block>, pmt::pmt_t>> d_publishers; ///< and inputs
    bool d_has_started = false;
    scheduler::unlock_detector d_unlock_detector;
    gr::thread::mutex d_news_mutex;
    gr::thread::condition_variable d_news;
    bool d_has_news = false; ///< a message or an end, since wait_for() last looked
};

} // namespace gr::otfs_isac
