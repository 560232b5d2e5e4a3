package cup

import (
	"cmp"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"libp2p-cup/interop/pb"
	"libp2p-cup/interop/record"
)

const (
	maxEmptyTime = 30 * time.Second
	// maxRecords is the most that a directory remembers for a key (section 10), so no honest home sends more.
	maxRecords = 4000
)

// cache holds one key's entries, by the rules of 6.4. A withdrawal is held until the entry that it ended would have
// expired.
type cache struct {
	records    map[peer.ID]*record.Entry
	partial    bool
	emptyUntil time.Time
}

// replace applies a first-time update, whose checked entries are given.
func (c *cache) replace(update *pb.Update, entries []*record.Entry, now time.Time) {
	records := map[peer.ID]*record.Entry{}
	for _, entry := range entries {
		if held := c.records[entry.Provider]; held != nil && held.Fresh(now) && held.Sequence > entry.Sequence {
			entry = held
		}
		if twin := records[entry.Provider]; twin == nil || twin.Sequence < entry.Sequence {
			records[entry.Provider] = entry
		}
	}
	c.records, c.partial = records, update.Partial
	c.emptyUntil = now.Add(min(time.Duration(update.EmptyMs)*time.Millisecond, maxEmptyTime))
}

// apply applies a pushed update by its content, whatever its kind.
func (c *cache) apply(update *pb.Update, entries []*record.Entry, now time.Time) {
	c.partial = update.Partial
	for _, lapse := range update.Lapses {
		provider := peer.ID(lapse.Provider)
		if held := c.records[provider]; held != nil && !held.Withdrawal() && held.Sequence <= lapse.Sequence {
			delete(c.records, provider)
			c.emptyUntil = now.Add(maxEmptyTime)
		}
	}
	for _, entry := range entries {
		held := c.records[entry.Provider]
		switch {
		case held != nil && held.Sequence >= entry.Sequence:
		case held != nil && entry.Withdrawal():
			entry.Expires = held.Expires
			c.records[entry.Provider] = entry
			c.emptyUntil = now.Add(maxEmptyTime)
		case entry.Fresh(now):
			c.records[entry.Provider] = entry
		}
	}
	for provider, held := range c.records {
		if held.Withdrawal() && !held.Fresh(now) {
			delete(c.records, provider)
		}
	}
}

// read gives the fresh entries in the order of their providers, and whether they may stand as an answer.
func (c *cache) read(now time.Time) (fresh []*record.Entry, current bool) {
	expired := false
	for _, held := range c.records {
		switch {
		case held.Withdrawal():
		case held.Fresh(now):
			fresh = append(fresh, held)
		default:
			expired = true
		}
	}
	if len(fresh) == 0 {
		return nil, !expired && now.Before(c.emptyUntil)
	}
	slices.SortFunc(fresh, func(a, b *record.Entry) int { return cmp.Compare(a.Provider, b.Provider) })
	return fresh, !expired || c.partial
}
