package node

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/member"
	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/wire"
)

// maxQueued is how many bytes a stream's reader may fall behind before the stream is reset.
const maxQueued = 64 << 20

var protocols = [...]struct {
	id    protocol.ID
	frame proto.Message
}{
	member.Can:    {wire.CanProtocol, &pb.CanMessage{}},
	member.Query:  {wire.QueryProtocol, &pb.QueryMessage{}},
	member.Update: {wire.UpdateProtocol, &pb.UpdateMessage{}},
}

// stream is a libp2p stream as the member sees it. It is reset when its context ends.
type stream struct {
	ctx    context.Context
	cancel context.CancelFunc

	mu     sync.Mutex
	queue  *bytes.Buffer
	queued chan struct{}
}

func newStream() *stream {
	s := &stream{queue: new(bytes.Buffer), queued: make(chan struct{}, 1)}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

func (s *stream) Reset() { s.cancel() }

func (s *stream) Send(message proto.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if wire.WriteFrame(s.queue, message) != nil || s.queue.Len() > maxQueued {
		s.cancel()
	}
	select {
	case s.queued <- struct{}{}:
	default:
	}
}

// open is the member's Open.
func (n *Node) open(to member.Contact, p member.Protocol) member.Stream {
	s := newStream()
	go func() {
		defer n.end(s)
		if raw, err := n.dial(s.ctx, to, p); err == nil {
			s.write(raw)
		}
	}()
	return s
}

func (n *Node) dial(ctx context.Context, to member.Contact, p member.Protocol) (network.Stream, error) {
	info := peer.AddrInfo{ID: to.ID}
	for _, raw := range to.Addresses {
		if address, err := multiaddr.NewMultiaddrBytes(raw); err == nil { // [2.2a]
			info.Addrs = append(info.Addrs, address)
		}
	}
	if len(info.Addrs) > 0 {
		// A forced dial is not held back by an earlier one that failed.
		if err := n.host.Connect(network.WithForceDirectDial(ctx, "the member has its own backoff"), info); err != nil {
			return nil, err
		}
	}
	return n.host.NewStream(network.WithNoDial(ctx, "only a greeting dials"), to.ID, protocols[p].id)
}

// write sends what is queued until the stream ends.
func (s *stream) write(raw network.Stream) {
	context.AfterFunc(s.ctx, func() { raw.Reset() })
	go func() {
		// The reader never writes [3.1a], so whatever this read returns is the end [3.1c].
		raw.Read(make([]byte, 1))
		s.cancel()
	}()
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-s.queued:
		}
		s.mu.Lock()
		frames := s.queue
		s.queue = new(bytes.Buffer)
		s.mu.Unlock()
		if _, err := frames.WriteTo(raw); err != nil {
			return
		}
	}
}

// read hands the member each frame of a stream that a peer has opened, until it ends or a frame is malformed.
func (n *Node) read(raw network.Stream, p member.Protocol) {
	s := newStream()
	defer n.end(s) // [2.3a] [3.1b]
	context.AfterFunc(s.ctx, func() { raw.Reset() })
	n.do(func() { n.member.Accept(raw.Conn().RemotePeer(), p, s) })
	for reader := bufio.NewReader(raw); ; {
		body, err := wire.ReadFrame(reader)
		if err != nil {
			return
		}
		message := protocols[p].frame.ProtoReflect().New().Interface()
		if err := wire.Decode(body, message, n.space); errors.Is(err, wire.ErrSkip) {
			proto.Reset(message)
		} else if err != nil {
			return
		}
		n.do(func() { n.member.Receive(s, message) })
	}
}

func (n *Node) end(s *stream) {
	s.cancel()
	n.do(func() { n.member.Ended(s) })
}
