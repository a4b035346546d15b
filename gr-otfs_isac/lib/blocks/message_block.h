#pragma once

#include "guarded_block.h"

#include <optional>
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

private:
    bool holds_publishers_back() const override { return true; }
    void finish() override;
    void handle(const pmt::pmt_t& port, const pmt::pmt_t& message);
    void send(const outbox& messages);

    std::vector<pmt::pmt_t> d_inputs;
    handler d_on_message;
    std::function<outbox()> d_on_end;
};

/// A source of messages, which asks a function for more until that has none.
class message_source : public guarded_block
{
public:
    using reader = std::function<std::optional<message_block::outbox>()>;

    message_source(const std::string& name, const std::vector<std::string>& outputs, reader next);
    bool start() override;

private:
    void run();

    reader d_next;
};

} // namespace gr::otfs_isac
