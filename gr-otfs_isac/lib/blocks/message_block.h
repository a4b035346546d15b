#pragma once

#include "guarded_block.h"

#include <mutex>
#include <string>

namespace gr::otfs_isac {

/// A block of messages only, whose logic is a pair of functions.
///
/// GNU Radio ends such a block when the first of its publishers ends, and drops what is still
/// queued. This one waits for all of this module's publishers, then empties its queues.
class message_block : public guarded_block
{
public:
    /// Output port names, each with a message to publish there.
    using outbox = std::vector<std::pair<std::string, pmt::pmt_t>>;
    using handler = std::function<outbox(const std::string& port, const pmt::pmt_t& message)>;

    message_block(const std::string& name, const std::vector<std::string>& inputs,
                  const std::vector<std::string>& outputs, handler on_message,
                  std::function<outbox()> on_end);

    void outlive(const std::shared_ptr<guarded_block>& publisher);
    void notice_an_end();

private:
    void finish() override;
    void handle(const pmt::pmt_t& port, const pmt::pmt_t& message);
    void send(const outbox& messages);
    bool publishers_have_ended();

    std::vector<pmt::pmt_t> d_inputs;
    handler d_on_message;
    std::function<outbox()> d_on_end;
    std::mutex d_publishers_mutex;
    std::vector<std::weak_ptr<guarded_block>> d_publishers;
};

} // namespace gr::otfs_isac
