// The bases of the blocks that have only message ports, and whose logic is handed in as functions.

#pragma once

#include "guarded_block.h"

#include <deque>
#include <map>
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

protected:
    void handle_queued();
    void send(const outbox& messages);

private:
    bool holds_publishers_back() const override { return true; }
    void finish() override;
    void handle(const pmt::pmt_t& port, const pmt::pmt_t& message);

    std::vector<pmt::pmt_t> d_inputs;
    handler d_on_message;
    std::function<outbox()> d_on_end;
};

/// Keeps the newest messages of each port until they are taken. Nobody ever waits for it.
class message_viewer : public message_block
{
public:
    message_viewer(const std::string& name, const std::map<std::string, size_t>& depths);
    outbox take();

private:
    bool holds_publishers_back() const override { return false; }
    bool wants(const pmt::pmt_t& port) override;
    outbox keep(const std::string& port, const pmt::pmt_t& message);

    std::map<std::string, size_t> d_depths;
    std::mutex d_mutex;
    std::map<std::string, std::deque<pmt::pmt_t>> d_kept;
};

/// A block of messages that also asks a function for more, until that has none. It is for files
/// and sockets. The function may wait for a moment, and is told whether all publishers have ended.
class message_pump : public message_block
{
public:
    using reader = std::function<std::optional<outbox>(bool inputs_have_ended)>;

    message_pump(const std::string& name, const std::vector<std::string>& inputs,
                 const std::vector<std::string>& outputs, handler on_message, reader next,
                 std::function<outbox()> on_end);
    bool start() override;

private:
    // It may lie on a loop of messages, so nobody waits for it while it waits itself.
    bool holds_publishers_back() const override { return !d_is_sending; }
    void run();

    reader d_next;
    std::atomic<bool> d_is_sending{ false };
};

} // namespace gr::otfs_isac
