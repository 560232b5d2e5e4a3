package cup

import (
	"context"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/multiformats/go-multiaddr"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
	"libp2p-cup/interop/wire"
)

const (
	ackTimeout    = 4 * time.Second
	rememberExtra = 300 * time.Second
	maxMargin     = 15 * time.Second
	minTTL        = time.Second
	maxTTL        = 24 * time.Hour
	// maxCatchUp bounds what an unsigned superseded_by can do to our count (7.4).
	maxCatchUp = 1 << 52
)

// Offer is what a provider says about a key. A nil Value is absent, which differs from an empty one.
type Offer struct {
	Value     []byte
	Addresses []multiaddr.Multiaddr
	TTL       time.Duration
}

// Provide lists this peer for a key, and keeps refreshing the entry until Withdraw, another Provide or the link's end.
// Calls for one key must not overlap.
func (c *Client) Provide(ctx context.Context, key []byte, offer Offer) error {
	if offer.TTL < minTTL || offer.TTL > maxTTL {
		return fmt.Errorf("a lifetime of %v is not between %v and %v", offer.TTL, minTTL, maxTTL)
	}
	c.stopRefreshing(key)
	due, err := c.announce(ctx, key, offer)
	if err != nil {
		return err
	}
	refreshing, cancel := context.WithCancel(c.link.ctx)
	stopped := make(chan struct{})
	c.mu.Lock()
	c.refreshers[string(key)] = func() { cancel(); <-stopped }
	c.mu.Unlock()
	go func() {
		defer close(stopped)
		c.keepRefreshing(refreshing, key, offer, due)
	}()
	return nil
}

// Withdraw ends this peer's entry for a key.
func (c *Client) Withdraw(ctx context.Context, key []byte) error {
	c.stopRefreshing(key)
	_, err := c.announce(ctx, key, Offer{})
	return err
}

func (c *Client) keepRefreshing(ctx context.Context, key []byte, offer Offer, due time.Time) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Until(due)):
		}
		var err error
		if due, err = c.announce(ctx, key, offer); err != nil {
			due = time.Now().Add(slowestRetry)
		}
	}
}

// stopRefreshing returns once no refresh can be signed any more, so that the next record has the highest number.
func (c *Client) stopRefreshing(key []byte) {
	c.mu.Lock()
	stop := c.refreshers[string(key)]
	delete(c.refreshers, string(key))
	c.mu.Unlock()
	if stop != nil {
		stop()
	}
}

// announce signs and publishes a new record, and says when to refresh it (7.4).
func (c *Client) announce(ctx context.Context, key []byte, offer Offer) (due time.Time, err error) {
	var above uint64
	for range 2 {
		expires := time.Now().Add(offer.TTL)
		entry, err := c.sign(key, offer, above)
		if err != nil {
			return due, err
		}
		ack, err := c.Publish(ctx, entry)
		if err != nil {
			return due, err
		}
		if above = ack.SupersededBy; above == 0 {
			return refreshTime(offer.TTL, expires, ack), nil
		}
		if above >= maxCatchUp {
			break
		}
	}
	return due, fmt.Errorf("the authority holds the higher sequence number %d", above)
}

func refreshTime(ttl time.Duration, expires time.Time, ack *pb.Ack) time.Time {
	margin := max(ttl/10, min(ttl/2, maxMargin))
	if ack.RefreshInMs == 0 {
		return expires.Add(-margin)
	}
	return time.Now().Add(min(time.Duration(ack.RefreshInMs)*time.Millisecond, time.Until(expires)-margin/2))
}

// sign numbers a record above all our earlier ones and above the given number. One count serves every key (5.5).
func (c *Client) sign(key []byte, offer Offer, above uint64) (*pb.Entry, error) {
	identity := c.link.host.Peerstore().PrivKey(c.link.host.ID())
	publicKey, err := crypto.MarshalPublicKey(identity.GetPublic())
	if err != nil {
		return nil, err
	}
	now := time.Now()
	unsigned := &pb.Record{
		Network:   c.link.config.Network,
		Key:       key,
		PublicKey: publicKey,
		Value:     offer.Value,
		TimeMs:    uint64(now.UnixMilli()),
		TtlMs:     milliseconds(offer.TTL),
	}
	for _, address := range offer.Addresses {
		unsigned.Addresses = append(unsigned.Addresses, address.Bytes())
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.sequence = max(c.sequence+1, above+1, uint64(now.UnixMicro()))
	unsigned.Sequence = c.sequence
	if expires := now.Add(offer.TTL); expires.After(c.lastExpiry) {
		c.lastExpiry = expires
	}
	entry, err := record.Sign(identity, unsigned)
	if err != nil {
		return nil, err
	}
	entry.RememberMs = milliseconds(c.lastExpiry.Sub(now) + rememberExtra)
	return entry, nil
}

// Publish sends an entry as it is, unchecked, until it is acknowledged or meets a final fault (7.1).
func (c *Client) Publish(ctx context.Context, entry *pb.Entry) (ack *pb.Ack, err error) {
	start := time.Now()
	err = c.retry(ctx, func(ctx context.Context) (err error) {
		ack, err = c.tryPublish(ctx, &pb.Entry{
			Record:      entry.Record,
			Signature:   entry.Signature,
			RemainingMs: entry.RemainingMs - min(entry.RemainingMs, milliseconds(time.Since(start))),
			RememberMs:  entry.RememberMs,
		})
		return err
	})
	return ack, err
}

func (c *Client) tryPublish(ctx context.Context, entry *pb.Entry) (*pb.Ack, error) {
	ctx, cancel := context.WithTimeout(ctx, ackTimeout)
	defer cancel()
	reply := make(chan *pb.Ack, 1)
	c.mu.Lock()
	c.lastID++
	id := c.lastID
	c.acks[id] = reply
	err := c.send(&pb.QueryMessage{Body: &pb.QueryMessage_Publish{Publish: &pb.Publish{Id: id, Hops: 1, Entry: entry}}})
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.acks, id)
	}()
	if err != nil {
		return nil, err
	}
	select {
	case ack := <-reply:
		if ack.Fault != pb.Fault_FAULT_UNSPECIFIED {
			return nil, wire.NewFault(ack.Fault, ack.Detail)
		}
		return ack, nil
	case <-ctx.Done():
		return nil, unavailable("the publish has no answer")
	}
}

func (c *Client) receiveAck(ack *pb.Ack) {
	if reply := c.acks[ack.Id]; reply != nil {
		delete(c.acks, ack.Id)
		reply <- ack
	}
}

func milliseconds(d time.Duration) uint32 { return uint32(d.Milliseconds()) }
