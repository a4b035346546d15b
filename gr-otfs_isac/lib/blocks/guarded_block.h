#pragma once

#include <gnuradio/block.h>

#include <atomic>
#include <functional>
#include <mutex>

namespace gr::otfs_isac {

/// What every block of this module shares: errors that end the run, message queues that stay
/// short, and an end that happens exactly once.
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

    /// Of this module's blocks that publish to this one.
    bool has_publishers();
    bool publishers_have_ended();

    /// Tells this block, as the scheduler would, that a publisher has ended.
    void notice_an_end();

    /// Handles a port's messages until `satisfied`. False if no more can come.
    bool wait_for(const pmt::pmt_t& port, const std::function<bool()>& satisfied);

    /// Calls finish() unless it has been called since the start.
    void end();

    /// The last words: called when the input has ended, or the flowgraph is stopped.
    virtual void finish() {}

private:
    using subscriber = std::pair<std::shared_ptr<guarded_block>, pmt::pmt_t>;
    std::vector<subscriber> own_subscribers(const pmt::pmt_t& port);
    std::vector<subscriber> own_subscribers();

    std::atomic<bool> d_ended{ false };
    bool d_ending = false;
    unsigned d_failures_at_start = 0;
    std::mutex d_publishers_mutex;
    std::vector<std::weak_ptr<guarded_block>> d_publishers;
};

} // namespace gr::otfs_isac
