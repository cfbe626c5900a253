// A SoapySDR module that passes each call on to an emulated radio on a loopback port. It keeps no state, so the radio
// outlives the program that opened it.
//
// A message is one line of fields with tabs between them, and then as many bytes of samples as its first field says.
// The second field is a request's name, or "ok" or "error" in a reply. The device has a connection, and so has each
// stream.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <mutex>
#include <sstream>
#include <stdexcept>

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;
using std::string;
using Texts = std::vector<string>;

struct Reply {
    Texts fields;
    string samples;

    double number(size_t n = 0) const { return std::stod(fields.at(n)); }
    long long whole(size_t n = 0) const { return std::stoll(fields.at(n)); }
    string text(size_t n = 0) const { return fields.at(n); }

    RangeList ranges() const {
        RangeList all;
        for (size_t n = 0; n + 2 < fields.size(); n += 3) all.emplace_back(number(n), number(n + 1), number(n + 2));
        return all;
    }
};

class Wire {
public:
    explicit Wire(int port) : socket_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
        sockaddr_in to{};
        to.sin_family = AF_INET;
        to.sin_port = htons(port);
        to.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        if (connect(socket_, reinterpret_cast<sockaddr *>(&to), sizeof to)) {
            close(socket_);
            throw std::runtime_error("no device was found");
        }
        const int on = 1;
        setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    }

    ~Wire() { close(socket_); }

    template <typename... Fields> Reply ask(const Fields &...fields) const { return send_samples("", fields...); }

    template <typename... Fields> Reply send_samples(const string &samples, const Fields &...fields) const {
        std::ostringstream line;
        line.precision(17);
        line << samples.size();
        ((line << '\t' << fields), ...);
        const std::lock_guard<std::mutex> lock(mutex_);
        put(line.str() + '\n' + samples);
        return reply();
    }

private:
    void put(const string &bytes) const {
        for (size_t sent = 0; sent < bytes.size();)
            sent += moved(send(socket_, bytes.data() + sent, bytes.size() - sent, MSG_NOSIGNAL));
    }

    Reply reply() const {
        while (pending_.find('\n') == string::npos) take_more();
        const size_t end = pending_.find('\n');
        std::istringstream line(pending_.substr(0, end));
        Texts fields;
        for (string field; std::getline(line, field, '\t');) fields.push_back(field);
        const size_t size = std::stoul(fields.at(0));
        while (pending_.size() < end + 1 + size) take_more();
        const string samples = pending_.substr(end + 1, size);
        pending_.erase(0, end + 1 + size);
        if (fields.at(1) != "ok") throw std::runtime_error(fields.at(2));
        return {Texts(fields.begin() + 2, fields.end()), samples};
    }

    void take_more() const {
        char bytes[1 << 16];
        pending_.append(bytes, moved(recv(socket_, bytes, sizeof bytes, 0)));
    }

    static size_t moved(ssize_t count) {
        if (count < 0 && errno == EINTR) return 0;
        if (count <= 0) throw std::runtime_error("the device has gone");
        return count;
    }

    const int socket_;
    mutable std::mutex mutex_;
    mutable string pending_;
};

struct Pipe {
    Wire wire;
    size_t channels, sample_bytes;
};

Pipe &pipe_of(Stream *stream) { return *reinterpret_cast<Pipe *>(stream); }

void say_goodbye(const Wire &wire) {
    try {
        wire.ask("close");
    } catch (const std::runtime_error &) {  // it has gone already
    }
}

class Emulated : public SoapySDR::Device {
public:
    explicit Emulated(int port) : port_(port), wire_(port) { wire_.ask("open"); }
    ~Emulated() override { say_goodbye(wire_); }

    string getDriverKey() const override { return "irs_emulated"; }
    string getHardwareKey() const override { return get("model").text(); }
    Kwargs getHardwareInfo() const override { return SoapySDR::KwargsFromString(get("info").text()); }
    size_t getNumChannels(int side) const override { return get("channels", side).whole(); }
    bool getFullDuplex(int side, size_t n) const override { return get("full duplex", side, n).whole(); }

    Texts listAntennas(int side, size_t n) const override { return get("antennas", side, n).fields; }
    string getAntenna(int side, size_t n) const override { return get("antenna", side, n).text(); }
    void setAntenna(int side, size_t n, const string &name) override { set("antenna", side, n, name); }

    bool hasGainMode(int side, size_t n) const override { return get("has agc", side, n).whole(); }
    bool getGainMode(int side, size_t n) const override { return get("agc", side, n).whole(); }
    void setGainMode(int side, size_t n, bool automatic) override { set("agc", side, n, automatic); }
    Range getGainRange(int side, size_t n) const override { return get("gains", side, n).ranges().at(0); }
    double getGain(int side, size_t n) const override { return get("gain", side, n).number(); }
    void setGain(int side, size_t n, double db) override { set("gain", side, n, db); }

    RangeList getFrequencyRange(int side, size_t n) const override { return get("band", side, n).ranges(); }
    double getFrequency(int side, size_t n) const override { return get("frequency", side, n).number(); }
    void setFrequency(int side, size_t n, double hz, const Kwargs &) override { set("frequency", side, n, hz); }

    double getSampleRate(int side, size_t n) const override { return get("rate", side, n).number(); }
    void setSampleRate(int side, size_t n, double hz) override { set("rate", side, n, hz); }
    RangeList getBandwidthRange(int side, size_t n) const override { return get("bandwidths", side, n).ranges(); }
    double getBandwidth(int side, size_t n) const override { return get("bandwidth", side, n).number(); }
    void setBandwidth(int side, size_t n, double hz) override { set("bandwidth", side, n, hz); }

    Texts listClockSources() const override { return get("clocks").fields; }
    string getClockSource() const override { return get("clock").text(); }
    void setClockSource(const string &name) override { set("clock", 0, 0, name); }
    bool hasHardwareTime(const string &) const override { return get("has time").whole(); }
    long long getHardwareTime(const string &) const override { return get("time").whole(); }

    Texts listSensors() const override { return get("sensors").fields; }
    string readSensor(const string &name) const override { return get(name).text(); }
    Texts listSensors(int side, size_t n) const override { return get("channel sensors", side, n).fields; }
    string readSensor(int side, size_t n, const string &name) const override { return get(name, side, n).text(); }

    string getNativeStreamFormat(int side, size_t n, double &full_scale) const override {
        const Reply reply = get("format", side, n);
        full_scale = reply.number(1);
        return reply.text();
    }

    Stream *setupStream(
        int side, const string &format, const std::vector<size_t> &channels, const Kwargs &args) override {
        string numbers;
        for (size_t n : channels) numbers += std::to_string(n) + ' ';
        auto *pipe = new Pipe{Wire(port_), channels.size(), SoapySDR::formatToSize(format)};
        try {
            pipe->wire.ask("setup", side, format, numbers, SoapySDR::KwargsToString(args));
        } catch (...) {
            delete pipe;
            throw;
        }
        return reinterpret_cast<Stream *>(pipe);
    }

    void closeStream(Stream *stream) override {
        say_goodbye(pipe_of(stream).wire);
        delete &pipe_of(stream);
    }

    size_t getStreamMTU(Stream *) const override { return get("packet").whole(); }

    int activateStream(Stream *stream, int flags, long long time_ns, size_t count) override {
        return pipe_of(stream).wire.ask("activate", flags, time_ns, count).whole();
    }

    int deactivateStream(Stream *stream, int, long long) override {
        return pipe_of(stream).wire.ask("deactivate").whole();
    }

    int readStream(
        Stream *stream, void *const *buffers, size_t count, int &flags, long long &time_ns, long timeout_us) override {
        const Pipe &pipe = pipe_of(stream);
        const Reply reply = pipe.wire.ask("read", count, timeout_us);
        const size_t each = reply.samples.size() / pipe.channels;
        for (size_t n = 0; n < pipe.channels; n++) std::memcpy(buffers[n], reply.samples.data() + n * each, each);
        flags = reply.whole(1);
        time_ns = reply.whole(2);
        return reply.whole();
    }

    int writeStream(
        Stream *stream, const void *const *buffers, size_t count, int &flags, long long time_ns, long) override {
        const Pipe &pipe = pipe_of(stream);
        string samples;
        for (size_t n = 0; n < pipe.channels; n++)
            samples.append(static_cast<const char *>(buffers[n]), count * pipe.sample_bytes);
        return pipe.wire.send_samples(samples, "write", flags, time_ns).whole();
    }

    int readStreamStatus(Stream *stream, size_t &, int &flags, long long &, long) override {
        const Reply reply = pipe_of(stream).wire.ask("status");
        flags = reply.whole(1);
        return reply.whole();
    }

private:
    Reply get(const string &name, int side = 0, size_t n = 0) const { return wire_.ask("get", name, side, n); }

    template <typename Value> void set(const char *name, int side, size_t n, const Value &value) {
        wire_.ask("set", name, side, n, value);
    }

    const int port_;
    const Wire wire_;
};

// It looks for nothing, and heeds no serial number: SoapySDR calls `make` even if no device has matched.
SoapySDR::KwargsList find(const Kwargs &args) {
    return args.count("port") ? SoapySDR::KwargsList{{{"port", args.at("port")}}} : SoapySDR::KwargsList{};
}

SoapySDR::Device *make(const Kwargs &args) {
    if (!args.count("port")) throw std::runtime_error("the address names no port");
    return new Emulated(std::stoi(args.at("port")));
}

const SoapySDR::Registry registry("irs_emulated", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
