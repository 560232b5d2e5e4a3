package cup

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
	"libp2p-cup/interop/wire"
)

const (
	maxDistance = 255
	maxAnswer   = 1000
)

// interest is a key that we want, from its first lookup until ClearInterest.
type interest struct {
	key      []byte
	cache    cache
	supplied bool
	// pending is the one query that all lookups of the key share, or nil.
	pending *query
}

type query struct {
	// reply takes the outcome of the try that is on the wire.
	reply  chan error
	cancel context.CancelFunc
	// done is closed once answer or err is final.
	done   chan struct{}
	answer []*record.Entry
	err    error
}

// Lookup gives a key's providers. The home pushes the key's changes from then on, so later lookups need no query.
func (c *Client) Lookup(ctx context.Context, key []byte) ([]*record.Entry, error) {
	c.mu.Lock()
	wanted := c.keys[string(key)]
	if wanted == nil {
		wanted = &interest{key: bytes.Clone(key)}
		c.keys[string(key)] = wanted
	}
	if fresh, current := wanted.cache.read(time.Now()); current && wanted.supplied && c.Err() == nil {
		c.mu.Unlock()
		return fresh, nil
	}
	q := c.ask(wanted)
	c.mu.Unlock()
	select {
	case <-q.done:
		return q.answer, q.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Cached gives the fresh entries of a key and whether it is supplied. It never sends a query.
func (c *Client) Cached(key []byte) (entries []*record.Entry, supplied bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if wanted := c.keys[string(key)]; wanted != nil && wanted.supplied {
		entries, _ = wanted.cache.read(time.Now())
		return entries, true
	}
	return nil, false
}

// ClearInterest forgets a key, fails its open lookups and asks the home to push no more of it (6.5).
func (c *Client) ClearInterest(key []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if wanted := c.keys[string(key)]; wanted != nil && wanted.pending != nil {
		wanted.pending.cancel()
	}
	delete(c.keys, string(key))
	return c.sendClearBit(key)
}

func (c *Client) sendClearBit(key []byte) error {
	return c.send(&pb.QueryMessage{Body: &pb.QueryMessage_ClearBit{ClearBit: &pb.ClearBit{Key: key}}})
}

// ask starts a query for the key, unless one is pending.
func (c *Client) ask(wanted *interest) *query {
	if wanted.pending != nil {
		return wanted.pending
	}
	ctx, cancel := context.WithCancel(c.link.ctx)
	q := &query{cancel: cancel, done: make(chan struct{})}
	wanted.pending = q
	go func() {
		defer cancel()
		err := c.retry(ctx, func(ctx context.Context) error { return c.tryQuery(ctx, wanted.key, q) })
		c.mu.Lock()
		defer c.mu.Unlock()
		if wanted.pending == q {
			wanted.pending, q.err = nil, err
		}
		close(q.done)
	}()
	return q
}

func (c *Client) tryQuery(ctx context.Context, key []byte, q *query) error {
	request := &pb.Query{Key: key, Hops: 1}
	if c.link.config.AnswersOnly {
		request.Reach = proto.Uint32(0)
	}
	reply := make(chan error, 1)
	c.mu.Lock()
	// Checked under the lock, so that no Query follows the ClearBit that cancelled it.
	err := context.Cause(ctx)
	if err == nil {
		q.reply = reply
		err = c.send(&pb.QueryMessage{Body: &pb.QueryMessage_Query{Query: request}})
	}
	c.mu.Unlock()
	if err != nil {
		return err
	}
	select {
	case err := <-reply:
		return err
	case <-ctx.Done():
		return unavailable("the query has no answer")
	}
}

// settle ends the try that is on the wire, if there is one.
func (q *query) settle(err error) bool {
	if q == nil || q.reply == nil {
		return false
	}
	q.reply <- err
	q.reply = nil
	return true
}

// receivePage joins the pages of a first-time update (6.2).
func (c *Client) receivePage(page *pb.Update) error {
	if earlier := c.pages; earlier != nil {
		page.Entries = append(earlier.Entries, page.Entries...)
		if !bytes.Equal(earlier.Key, page.Key) || len(page.Entries) > maxAnswer {
			return errors.New("the pages of an answer are for different keys, or too many")
		}
	}
	if c.pages = page; !page.More {
		c.pages = nil
		c.receiveAnswer(page)
	}
	return nil
}

func (c *Client) receiveAnswer(update *pb.Update) {
	wanted, now := c.keys[string(update.Key)], time.Now()
	if wanted == nil {
		if update.Supplied {
			c.sendClearBit(update.Key)
		}
		return
	}
	entries := c.check(update, now)
	stale := slices.ContainsFunc(entries, func(entry *record.Entry) bool { return !entry.Fresh(now) })
	anyFresh := slices.ContainsFunc(entries, func(entry *record.Entry) bool { return entry.Fresh(now) })
	switch {
	case len(entries) == 0 && len(update.Entries) > 0:
		c.loseSupply(wanted, unavailable("every entry of the answer was rejected"))
	case stale && !(update.Partial && anyFresh), update.Distance >= maxDistance:
		c.loseSupply(wanted, unavailable("the answer is out of date"))
	default:
		wanted.cache.replace(update, entries, now)
		wanted.supplied = update.Supplied
		if q := wanted.pending; q.settle(nil) {
			q.answer, _ = wanted.cache.read(now)
			wanted.pending = nil
		}
	}
}

func (c *Client) receivePush(update *pb.Update) {
	wanted, now := c.keys[string(update.Key)], time.Now()
	switch {
	case wanted == nil:
		c.sendClearBit(update.Key)
	case wanted.supplied:
		wanted.cache.apply(update, c.check(update, now), now)
		if len(wanted.cache.records) > maxRecords {
			c.loseSupply(wanted, unavailable("too many providers were pushed"))
		}
	}
}

func (c *Client) receiveRefusal(refusal *pb.Refusal) {
	if wanted := c.keys[string(refusal.Key)]; wanted != nil {
		c.loseSupply(wanted, wire.NewFault(refusal.Fault, refusal.Detail))
	}
}

// loseSupply stops answering from the cache. It fails the pending try, or asks again if the key was supplied (6.6).
func (c *Client) loseSupply(wanted *interest, fault *wire.Fault) {
	if !wanted.pending.settle(fault) && wanted.supplied {
		c.ask(wanted)
	}
	wanted.supplied = false
}

// check gives those of an update's entries that pass 5.4.
func (c *Client) check(update *pb.Update, now time.Time) (passed []*record.Entry) {
	for _, raw := range update.Entries {
		if entry, err := record.Check(raw, c.link.config.Network, update, now); err == nil {
			passed = append(passed, entry)
		}
	}
	return passed
}
