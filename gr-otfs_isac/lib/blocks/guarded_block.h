#pragma once

#include <gnuradio/block.h>

#include <atomic>
#include <functional>

namespace gr::otfs_isac {

class message_block;

/// What every block of this module shares: errors that end the run, message queues that stay
/// short, and an end that happens exactly once.
class guarded_block : virtual public gr::block
{
public:
    bool start() override;
    bool stop() override;
    bool has_ended() const { return d_ended; }

protected:
    /// Runs the action, and keeps what it throws for rethrow_block_error().
    void guarded(const std::function<void()>& action);

    /// Whether any block has failed since this one started.
    bool run_has_failed() const;

    /// Publishes, first waiting for any of this module's blocks that has fallen behind.
    void publish(const pmt::pmt_t& port, const pmt::pmt_t& message);
    bool has_subscribers(const pmt::pmt_t& port);

    /// Calls finish() unless it has been called since the start.
    void end();

    /// The last words: called when the input has ended, or the flowgraph is stopped.
    virtual void finish() {}

private:
    using subscriber = std::pair<std::shared_ptr<message_block>, pmt::pmt_t>;
    std::vector<subscriber> own_subscribers(const pmt::pmt_t& port);
    std::vector<subscriber> own_subscribers();

    std::atomic<bool> d_ended{ false };
    bool d_ending = false;
    unsigned d_failures_at_start = 0;
};

} // namespace gr::otfs_isac
