// Package cup is a CUP client on go-libp2p, written from protocols/SPEC.md alone. Comments cite its sections.
package cup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/space"
	"libp2p-cup/interop/wire"
)

const (
	firstRetry     = 25 * time.Millisecond
	slowestRetry   = 500 * time.Millisecond
	requestTimeout = 20 * time.Second
)

var errStreamEnded = unavailable("the query stream ended")

// Config names the overlay and sets the client's own choices. Its zero value is good for the default overlay.
type Config struct {
	Network    string
	Dimensions uint32
	// PingAfter is how long the home may be silent before it is pinged: 4 s by default.
	PingAfter time.Duration
	// AnswersOnly asks for no pushes, so that each lookup is a query.
	AnswersOnly bool
}

// Client is a session with one home, and ends with that link. A host carries one at a time.
type Client struct {
	link *link

	// mu also covers writes to the query stream, so that requests leave in the order in which they were decided (6.5).
	mu      sync.Mutex
	queries network.Stream
	updates network.Stream
	// pages is the first-time update so far, while more of it is to come.
	pages *pb.Update
	keys  map[string]*interest

	lastID     uint32
	acks       map[uint32]chan *pb.Ack
	sequence   uint64
	lastExpiry time.Time
	refreshers map[string]func()
}

// Dial connects to a member and greets it.
func Dial(ctx context.Context, h host.Host, home peer.AddrInfo, config Config) (*Client, error) {
	config.Network = cmp.Or(config.Network, "cup")
	config.Dimensions = cmp.Or(config.Dimensions, 2)
	config.PingAfter = cmp.Or(config.PingAfter, 4*time.Second)
	if err := h.Connect(ctx, home); err != nil {
		return nil, err
	}
	c := &Client{
		link:       newLink(h, home.ID, config),
		keys:       map[string]*interest{},
		acks:       map[uint32]chan *pb.Ack{},
		refreshers: map[string]func(){},
	}
	c.link.handle(wire.CanProtocol, c.link.serveCan)
	c.link.handle(wire.UpdateProtocol, c.serveUpdates)
	if err := c.link.greet(ctx); err != nil {
		c.link.end(err)
		return nil, fmt.Errorf("greeting %s: %w", home.ID, err)
	}
	return c, nil
}

// Home gives the home's latest State.
func (c *Client) Home() *pb.State { return c.link.state.Load() }

// Err says why the link has ended, and is nil while it lives.
func (c *Client) Err() error { return context.Cause(c.link.ctx) }

// Close ends the link. Entries that were not withdrawn live on until they expire (7.4).
func (c *Client) Close() { c.link.end(errors.New("the client is closed")) }

// send writes a request, on a new query stream if there is none. The caller holds mu.
func (c *Client) send(message *pb.QueryMessage) error {
	if err := c.Err(); err != nil {
		return err
	}
	if c.queries == nil {
		ctx, cancel := context.WithTimeout(c.link.ctx, writeTimeout)
		defer cancel()
		stream, err := c.link.open(ctx, wire.QueryProtocol, c.queriesEnded)
		if err != nil {
			return unavailable(err.Error())
		}
		c.queries = stream
	}
	if err := write(c.queries, message); err != nil {
		c.endQueries()
		return unavailable(err.Error())
	}
	return nil
}

func (c *Client) queriesEnded(stream network.Stream) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.queries == stream {
		c.endQueries()
	}
}

// endQueries fails all that rested on the query stream: each supply and each open request (3.7).
func (c *Client) endQueries() {
	if c.queries == nil {
		return
	}
	c.queries.Reset()
	c.queries = nil
	for id := range c.acks {
		c.receiveAck(&pb.Ack{Id: id, Fault: errStreamEnded.Code, Detail: errStreamEnded.Detail})
	}
	for _, wanted := range c.keys {
		c.loseSupply(wanted, errStreamEnded)
	}
}

func (c *Client) serveUpdates(stream network.Stream) {
	c.mu.Lock()
	c.endUpdates()
	c.updates = stream
	c.mu.Unlock()

	// However the stream ends, the effect is the same.
	_ = readEach(stream, space.Space(c.link.config.Dimensions), func(message *pb.UpdateMessage) error {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.updates != stream {
			return errors.New("a newer stream has replaced this one")
		}
		return c.receive(message)
	})

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.updates == stream {
		c.endUpdates()
	}
}

// endUpdates ends the query stream too, since updates may have been lost (3.7).
func (c *Client) endUpdates() {
	if c.updates != nil {
		c.updates.Reset()
		c.updates, c.pages = nil, nil
		c.endQueries()
	}
}

func (c *Client) receive(message *pb.UpdateMessage) error {
	if message.GetUpdate().GetKind() == pb.UpdateKind_UPDATE_KIND_FIRST_TIME {
		return c.receivePage(message.GetUpdate())
	}
	if c.pages != nil {
		return errors.New("a message came between the pages of an answer")
	}
	switch body := message.Body.(type) {
	case *pb.UpdateMessage_Update:
		c.receivePush(body.Update)
	case *pb.UpdateMessage_Refusal:
		c.receiveRefusal(body.Refusal)
	case *pb.UpdateMessage_Ack:
		c.receiveAck(body.Ack)
	}
	return nil
}

// retry repeats a request while it meets passing faults, for 20 s at most and while the link lives (section 9).
func (c *Client) retry(ctx context.Context, request func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	defer context.AfterFunc(c.link.ctx, cancel)()
	for wait := firstRetry; ; wait = min(2*wait, slowestRetry) {
		err := request(ctx)
		if fault, ok := errors.AsType[*wire.Fault](err); !ok || !fault.Passing() {
			return err
		}
		select {
		case <-time.After(wait - rand.N(wait/4)):
		case <-ctx.Done():
			return errors.Join(err, cmp.Or(c.Err(), ctx.Err()))
		}
	}
}

func unavailable(detail string) *wire.Fault { return wire.NewFault(pb.Fault_FAULT_UNAVAILABLE, detail) }
