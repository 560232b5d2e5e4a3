package live

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/wire"
)

// tap is a host that notes each message from the home before the client reads it, and can alter it on the way.
type tap struct {
	host.Host

	mu       sync.Mutex
	received []proto.Message
	alter    func(proto.Message)
	inbound  map[protocol.ID]network.Stream
	outbound map[protocol.ID]network.Stream
}

func newTap(h host.Host) *tap {
	return &tap{Host: h, inbound: map[protocol.ID]network.Stream{}, outbound: map[protocol.ID]network.Stream{}}
}

func (t *tap) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	t.Host.SetStreamHandler(id, func(stream network.Stream) {
		t.mu.Lock()
		t.inbound[id] = stream
		t.mu.Unlock()
		handler(&tappedStream{Stream: stream, tap: t, source: bufio.NewReader(stream)})
	})
}

func (t *tap) NewStream(ctx context.Context, to peer.ID, ids ...protocol.ID) (network.Stream, error) {
	stream, err := t.Host.NewStream(ctx, to, ids...)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.outbound[ids[0]] = stream
	return stream, err
}

// streams gives the latest stream of a protocol each way.
func (t *tap) streams(id protocol.ID) (inbound, outbound network.Stream) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.inbound[id], t.outbound[id]
}

// tamper has every later message pass through alter.
func (t *tap) tamper(alter func(proto.Message)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.alter = alter
}

func (t *tap) pass(id protocol.ID, body []byte) ([]byte, error) {
	var message proto.Message = new(pb.UpdateMessage)
	if id == wire.CanProtocol {
		message = new(pb.CanMessage)
	}
	if err := proto.Unmarshal(body, message); err != nil {
		return nil, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.received = append(t.received, proto.Clone(message))
	if t.alter == nil {
		return body, nil
	}
	t.alter(message)
	return proto.Marshal(message)
}

// seen gives, as the home sent them, the messages so far that a getter such as (*pb.CanMessage).GetPing picks out.
func seen[M proto.Message, B any](t *tap, get func(M) *B) (bodies []*B) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, message := range t.received {
		if message, ok := message.(M); ok && get(message) != nil {
			bodies = append(bodies, get(message))
		}
	}
	return bodies
}

type tappedStream struct {
	network.Stream
	tap    *tap
	source *bufio.Reader
	ready  bytes.Buffer
}

func (s *tappedStream) Read(p []byte) (int, error) {
	if s.ready.Len() == 0 {
		body, err := wire.ReadFrame(s.source)
		if err == nil {
			body, err = s.tap.pass(s.Protocol(), body)
		}
		if err != nil {
			return 0, err
		}
		s.ready.Write(append(binary.AppendUvarint(nil, uint64(len(body))), body...))
	}
	return s.ready.Read(p)
}
