package cup

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
	"libp2p-cup/interop/wire"
)

const (
	greetingTimeout = 4 * time.Second
	pingInterval    = time.Second
	// pongTimeout is how long the silence may go on after the first Ping.
	pongTimeout  = 5 * time.Second
	writeTimeout = 15 * time.Second
)

// Declined is a member's answer to a greeting that it does not accept (3.3).
type Declined struct {
	Reason pb.DeclineReason
	Detail string
}

func (d *Declined) Error() string { return fmt.Sprintf("%v: %.256q", d.Reason, d.Detail) }

// link is our side of /cup/can with the home (section 3). Every CUP stream is reset when its context ends.
type link struct {
	ctx    context.Context
	end    context.CancelCauseFunc
	host   host.Host
	home   peer.ID
	config Config

	reading atomic.Bool
	state   atomic.Pointer[pb.State]
	greeted chan struct{}
	heard   chan struct{}

	writing sync.Mutex
	out     network.Stream
}

func newLink(h host.Host, home peer.ID, config Config) *link {
	l := &link{host: h, home: home, config: config, greeted: make(chan struct{}), heard: make(chan struct{}, 1)}
	l.ctx, l.end = context.WithCancelCause(context.Background())
	return l
}

// greet sends our State and waits for the home's (3.2).
func (l *link) greet(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, greetingTimeout)
	defer cancel()
	if err := l.sendGreeting(ctx); err != nil {
		return err
	}
	select {
	case <-l.greeted:
		go l.keepAlive()
		return nil
	case <-l.ctx.Done():
		return context.Cause(l.ctx)
	case <-ctx.Done():
		return fmt.Errorf("the greeting has no answer: %w", ctx.Err())
	}
}

func (l *link) sendGreeting(ctx context.Context) (err error) {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.out, err = l.open(ctx, wire.CanProtocol, func(network.Stream) { l.end(errors.New("our /cup/can stream ended")) })
	if err != nil {
		return err
	}
	return write(l.out, &pb.CanMessage{Body: &pb.CanMessage_State{State: &pb.State{
		Network:    l.config.Network,
		Dimensions: l.config.Dimensions,
		Client:     true,
		Need:       pb.Need_NEED_CONTACTS,
	}}})
}

// open starts a stream for writing, on the existing connection, and calls ended when the stream ends (3.1).
func (l *link) open(ctx context.Context, id protocol.ID, ended func(network.Stream)) (network.Stream, error) {
	stream, err := l.host.NewStream(network.WithNoDial(ctx, "a link has its connection"), l.home, id)
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", id, err)
	}
	release := l.own(stream)
	go func() {
		// The home never writes here, so whatever this read returns is the end.
		stream.Read(make([]byte, 1))
		release()
		ended(stream)
	}()
	return stream, nil
}

// own has a stream reset when the link ends, or when release is called.
func (l *link) own(stream network.Stream) (release func()) {
	ctx, release := context.WithCancel(l.ctx)
	context.AfterFunc(ctx, func() { stream.Reset() })
	return release
}

// handle serves the streams that the home opens for a protocol, and resets everyone else's (3.2).
func (l *link) handle(id protocol.ID, serve func(network.Stream)) {
	l.host.SetStreamHandler(id, func(stream network.Stream) {
		defer l.own(stream)()
		if stream.Conn().RemotePeer() == l.home {
			serve(stream)
		}
	})
}

func (l *link) serveCan(stream network.Stream) {
	if l.reading.Swap(true) {
		l.end(errors.New("the home opened a second /cup/can stream"))
		return
	}
	l.end(readEach(stream, space.Space(l.config.Dimensions), l.receive))
}

func (l *link) receive(message *pb.CanMessage) error {
	select {
	case l.heard <- struct{}{}:
	default:
	}
	switch {
	case message.GetState() != nil:
		return l.receiveState(message.GetState())
	case message.GetDecline() != nil:
		return l.receiveDecline(message.GetDecline())
	case l.state.Load() == nil:
		return errors.New("the home's first message is neither a State nor a Decline")
	case message.GetPing() != nil:
		return l.send(&pb.CanMessage{Body: &pb.CanMessage_Pong{Pong: &pb.Pong{}}})
	}
	return nil
}

func (l *link) receiveState(state *pb.State) error {
	if state.Network != l.config.Network || state.Dimensions != l.config.Dimensions {
		return fmt.Errorf("the peer is in the overlay %q of %d dimensions", state.Network, state.Dimensions)
	}
	if state.Client || state.Leaving || len(state.Holdings) == 0 {
		return errors.New("the peer cannot be a home: it holds no zone, or is leaving")
	}
	if l.state.Swap(state) == nil {
		close(l.greeted)
	}
	return nil
}

func (l *link) receiveDecline(decline *pb.Decline) error {
	switch reason := decline.Reason; reason {
	case pb.DeclineReason_DECLINE_REASON_BUSY:
		return nil
	case pb.DeclineReason_DECLINE_REASON_MISMATCH, pb.DeclineReason_DECLINE_REASON_FULL:
		return &Declined{reason, decline.Detail}
	}
	return &Declined{pb.DeclineReason_DECLINE_REASON_DENIED, decline.Detail}
}

// keepAlive pings a silent home, and gives it up if it stays silent (3.5).
func (l *link) keepAlive() {
	wait, unanswered := l.config.PingAfter, time.Duration(0)
	for {
		select {
		case <-l.ctx.Done():
			return
		case <-l.heard:
			wait, unanswered = l.config.PingAfter, 0
		case <-time.After(wait):
			if unanswered >= pongTimeout {
				l.end(errors.New("the home has fallen silent"))
				l.host.Network().ClosePeer(l.home)
			} else if err := l.send(&pb.CanMessage{Body: &pb.CanMessage_Ping{Ping: &pb.Ping{}}}); err != nil {
				l.end(err)
			}
			wait, unanswered = pingInterval, unanswered+pingInterval
		}
	}
}

func (l *link) send(message *pb.CanMessage) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if l.out == nil {
		return errors.New("the home was not greeted")
	}
	return write(l.out, message)
}

func write(stream network.Stream, message proto.Message) error {
	if err := stream.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return err
	}
	return wire.WriteFrame(stream, message)
}

// readEach hands over each message of a known kind, until the stream ends, a frame is malformed or receive fails.
func readEach[M any, P interface {
	*M
	proto.Message
}](stream network.Stream, in space.Space, receive func(P) error) error {
	reader := bufio.NewReader(stream)
	for {
		body, err := wire.ReadFrame(reader)
		if err != nil {
			return fmt.Errorf("reading %s: %w", stream.Protocol(), err)
		}
		message := P(new(M))
		if err = wire.Decode(body, message, in); err == nil {
			err = receive(message)
		}
		if err != nil && !errors.Is(err, wire.ErrSkip) {
			return err
		}
	}
}
