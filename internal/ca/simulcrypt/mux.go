package simulcrypt

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/keyladder/keyladder/internal/ca"
	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
)

const (
	defaultBandwidth = 500 // kbit/s
	maxSources       = 32
	// An EMM PID stays in the CAT for this long after its EMMG has left.
	keepPID = 5 * time.Minute
)

// MuxConfig says where a Mux listens and what it grants. The zero value does not listen.
type MuxConfig struct {
	endpoint    *wire.Endpoint
	bandwidth   uint16                // kbit/s for each stream
	privateData perID[uint32, []byte] // by client_id
}

// ParseMuxConfig reads a port, or a URL such as tcp://HOST:PORT?bandwidth=500.
func ParseMuxConfig(url string) (MuxConfig, error) {
	endpoint, options, err := wire.ParseEndpoint(url)
	if err != nil {
		return MuxConfig{}, err
	}
	bandwidth := uint16(options.Number("bandwidth", 1, math.MaxUint16, defaultBandwidth))
	config := MuxConfig{&endpoint, bandwidth, readPrivateData[uint32](options)}
	return config, options.Err()
}

// dataName names a stream of EMMs throughout a head-end.
type dataName struct {
	client uint32
	data   uint16
}

// Mux holds the EMMs of other CA systems until the pipeline takes them.
type Mux struct {
	limit       uint16 // kbit/s
	privateData perID[uint32, []byte]
	listens     bool
	log         *slog.Logger
	stop        context.CancelFunc
	tasks       sync.WaitGroup

	mu        sync.Mutex
	sources   []*emmSource
	announced []ca.EMMSource // the same, in a slice that is never changed
}

// OpenMux starts to take EMMs, if the configuration has an address.
func OpenMux(config MuxConfig, log *slog.Logger) (*Mux, error) {
	ctx, stop := context.WithCancel(context.Background())
	m := &Mux{limit: defaultBandwidth, privateData: config.privateData, log: log, stop: stop}
	if config.endpoint == nil {
		return m, nil
	}
	listener, err := listen(*config.endpoint, log)
	if err != nil {
		stop()
		return nil, err
	}
	m.limit, m.listens = config.bandwidth, true
	if !config.endpoint.Secure() { // anyone could send UDP past TLS
		if socket, err := net.ListenPacket("udp", listener.Addr().String()); err != nil {
			log.Warn("the MUX takes EMMs over TCP only, since it cannot have the UDP port", "cause", err)
		} else {
			context.AfterFunc(ctx, func() { socket.Close() })
			m.tasks.Go(func() { m.receiveUDP(socket) })
		}
	}
	server := wire.Server{Interface: wire.EMMG, MaxStreams: maxSources, OpenChannel: m.openChannel, Log: log}
	m.tasks.Go(func() { server.Serve(ctx, listener) })
	m.tasks.Go(func() {
		for pause(ctx, time.Second) {
			m.retire(time.Now().Add(-keepPID))
		}
	})
	log.Info("the MUX is listening", "address", listener.Addr().String())
	return m, nil
}

func listen(endpoint wire.Endpoint, log *slog.Logger) (net.Listener, error) {
	listener, err := endpoint.Listen()
	if err == nil && wire.Exposed(listener) && !endpoint.Secure() {
		log.Warn("SimulCrypt has no authentication, and other machines can reach this port; use tls:// or a private network",
			"address", listener.Addr().String())
	}
	return listener, err
}

// Close drops all EMMGs.
func (m *Mux) Close() {
	m.stop()
	m.tasks.Wait()
}

// Sources returns one source for each EMM PID. It suits scramble.Config.
func (m *Mux) Sources() []ca.EMMSource {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.announced
}

func (m *Mux) announce() {
	m.announced = make([]ca.EMMSource, len(m.sources))
	for i, source := range m.sources {
		m.announced[i] = source
	}
}

// retire removes the sources whose EMMG left before the given time.
func (m *Mux) retire(before time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sources = slices.DeleteFunc(m.sources, func(s *emmSource) bool { return s.abandonedBefore(before) })
	m.announce()
}

// find needs m.mu.
func (m *Mux) find(name dataName) *emmSource {
	for _, source := range m.sources {
		if source.name == name {
			return source
		}
	}
	return nil
}

// source finds or makes a source, and needs m.mu. An abandoned one makes room for a new one.
func (m *Mux) source(name dataName) (*emmSource, error) {
	if source := m.find(name); source != nil {
		return source, nil
	}
	if len(m.sources) == maxSources {
		idle := slices.IndexFunc(m.sources, func(s *emmSource) bool { return s.abandonedBefore(time.Now()) })
		if idle < 0 {
			return nil, &wire.Refusal{Fault: wire.TooManyStreams}
		}
		m.sources = slices.Delete(m.sources, idle, idle+1)
	}
	source := newEMMSource(name, m.limit, m.log.With("client_id", fmt.Sprintf("0x%08X", name.client), "data_id", name.data))
	source.privateData = m.privateData.of(name.client)
	m.sources = append(m.sources, source)
	m.announce()
	return source, nil
}

// reserve gives a Keyladder head-end its EMM PID for good, whether or not its EMMG has connected.
func (m *Mux) reserve(name dataName) (*emmSource, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	source, err := m.source(name)
	if err == nil {
		source.reserve()
	}
	return source, err
}

func (m *Mux) attach(name dataName, peer net.Addr) (*emmSource, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	source, err := m.source(name)
	if err != nil {
		return nil, err
	}
	return source, source.attach(hostOf(peer), m.limit)
}

func hostOf(peer net.Addr) string {
	host, _, _ := net.SplitHostPort(peer.String())
	return host
}

func (m *Mux) receiveUDP(socket net.PacketConn) {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := socket.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			err = m.takeUDP(buffer[:n], hostOf(from))
		}
		if err != nil {
			m.log.Warn("the MUX dropped a UDP datagram", "cause", err)
		}
	}
}

// takeUDP takes data only from the host that has the stream open over TCP.
func (m *Mux) takeUDP(datagram []byte, host string) error {
	message, err := wire.Parse(datagram)
	if err != nil {
		return err
	}
	if message.Version != wire.Version2 && message.Version != wire.Version3 {
		return &wire.Refusal{Fault: wire.UnsupportedVersion}
	}
	if wire.EMMG.Kind(message) != wire.Provision {
		return &wire.Refusal{Fault: wire.UnknownMessage}
	}
	fields := message.Fields()
	name := dataName{fields.Uint32(wire.ClientID), fields.Uint16(wire.DataID)}
	if fields.Err() != nil {
		return fields.Err()
	}
	m.mu.Lock()
	source := m.find(name)
	m.mu.Unlock()
	if source == nil || !source.attachedTo(host) {
		return &wire.Refusal{Fault: wire.UnknownID}
	}
	return source.take(message)
}
